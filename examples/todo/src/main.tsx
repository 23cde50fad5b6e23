import { StrictMode } from 'react';
import { createRoot } from 'react-dom/client';
import { followOfflineSwitch } from './sync.ts';
import { App } from './views/app.tsx';

followOfflineSwitch();

createRoot(document.getElementById('root')!).render(
  <StrictMode>
    <App />
  </StrictMode>,
);
