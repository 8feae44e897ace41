//! The end-to-end tests: the real binary before real servers, linked as one program.

mod bad_input;
mod cases;
mod catalog;
mod clients;
mod command_line;
mod differential;
mod harness;
mod importing;
mod jobs;
mod mappings;
mod maps;
mod plans;
mod protocol;
mod read_csv;
mod read_faults;
mod reads;
mod scenario;
mod search;
mod security;
mod serving;
mod slt;
mod transport;
mod updates;
mod wire;
mod writes;
