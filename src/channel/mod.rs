//! Seeded loss processes, impairments and traces.
