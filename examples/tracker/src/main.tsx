import { StrictMode } from 'react';
import { createRoot } from 'react-dom/client';
import { ignoreStrayClicks } from '../../shared/stray-clicks.ts';
import { App } from './views/app.tsx';

ignoreStrayClicks();

createRoot(document.getElementById('root')!).render(
  <StrictMode>
    <App />
  </StrictMode>,
);
