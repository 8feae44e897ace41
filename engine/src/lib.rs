//! A connection's state: takes a statement, gives a stream of batches.
