//! The rules of the protocols on top of CAN.

pub mod canopen;
pub mod isotp;
pub mod j1939;
pub mod nmea2000;
