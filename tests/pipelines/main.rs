//! The elements, driven from outside as a user's program would.

mod channel;
mod broken_packets;
mod depayloader_rules;
mod lossmonitor;
mod packets;
mod qualityprobe;
mod rig;
mod salvagedepay;
