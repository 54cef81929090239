//! The whole streamer in virtual time, on a backend that checks every rule and fails on purpose.

mod checked;
mod elastic;
mod faults;
mod loans;
mod progress;
mod random;
mod witness;
