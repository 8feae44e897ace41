//! Sources, tables and columns, and the system catalogs over them.
