//! The end-to-end tests: the real binary before real servers, linked as one program.

mod harness;
