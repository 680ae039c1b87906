//! Replays workloads through Marcel's policies on described machines.
