//! PostgreSQL's language on DataFusion.
