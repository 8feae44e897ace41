//! The end-to-end tests: the real binary before real servers, linked as one program.

mod bad_input;
mod catalog;
mod command_line;
mod harness;
mod read_csv;
mod reads;
mod security;
mod serving;
mod transport;
mod writes;
