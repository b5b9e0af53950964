//! Writing the payload of a NAL unit into memory, which cannot fail.

use std::io::{self, Write};

use h264_reader::rbsp::{BitWrite, BitWriter, ByteWriter};

use crate::transport::Nal;

pub struct Bits(BitWriter<Vec<u8>>);

fn checked(result: io::Result<()>) {
    result.expect("every value fits its field");
}

impl Bits {
    /// Starts a NAL unit that is used for reference.
    pub fn new(nal_unit_type: u8) -> Self {
        Self(BitWriter::new(vec![0x60 | nal_unit_type]))
    }

    pub fn put(&mut self, length: u32, value: u32) {
        checked(self.0.write_var(length, value));
    }

    pub fn flag(&mut self, flag: bool) {
        checked(self.0.write_bit(flag));
    }

    pub fn ue(&mut self, value: usize) {
        checked(self.0.write_ue(value as u32));
    }

    pub fn se(&mut self, value: i32) {
        checked(self.0.write_se(value));
    }

    pub fn finish(mut self) -> Nal {
        checked(self.0.write_rbsp_trailing_bits());
        let mut escaped = ByteWriter::new(Vec::new());
        checked(escaped.write_all(&self.0.into_writer()));
        Nal::new(&escaped.into_writer())
    }
}
