//! The engine as a library user drives it: timed scripts in, findings out.
#![cfg(test)]

mod bus_file;
mod can;
mod can_habits;
mod can_payload;
mod can_power;
mod canopen;
mod causes;
mod ethercat;
mod isotp;
mod j1939;
mod layer_promises;
mod layers;
mod link;
mod mstp;
mod observer;
mod papers;
mod powerlink;
mod requirements;
mod rings;
mod script;
mod slots;
mod token;
mod verdicts;
