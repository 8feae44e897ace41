//! Readers of files and the writer of indices.
