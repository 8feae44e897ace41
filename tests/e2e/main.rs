//! The end-to-end tests: the real binary before real servers, linked as one program.

mod bad_input;
mod catalog;
mod clients;
mod command_line;
mod harness;
mod protocol;
mod read_csv;
mod reads;
mod security;
mod serving;
mod slt;
mod transport;
mod wire;
mod writes;
