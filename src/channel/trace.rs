//! Loss patterns in files: one character a packet, `1` for lost and `0` for received.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

use super::LossTally;

/// A day at 12,000 packets a second. In memory a packet takes one bit.
const MAX_TRACE_BYTES: u64 = 1 << 30;

#[derive(Debug, thiserror::Error)]
pub enum TraceError {
    #[error("{0}")]
    Io(#[from] io::Error),
    #[error(
        "line {line}, column {column} has {found}. A trace holds 0 for a received packet and 1 for a lost one, with \
         nothing but spaces, commas, semicolons or line ends between them"
    )]
    Character { line: u64, column: u64, found: String },
    #[error("it holds no packets. Write 0 for a received packet and 1 for a lost one")]
    Empty,
    #[error("it is larger than {} GiB. Cut it shorter: a trace loops", MAX_TRACE_BYTES >> 30)]
    TooLarge,
}

/// A pattern of at least one packet, which loops.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Trace {
    bits: Vec<u64>,
    tally: LossTally,
}

/// UTF-8, UTF-16 or UTF-32.
#[derive(Clone, Copy)]
struct Encoding {
    width: usize,
    big_endian: bool,
}

impl Encoding {
    /// The encoding and the length of its byte-order mark. With no mark, the zeros beside an ASCII character tell.
    fn of(start: &[u8]) -> (Self, usize) {
        let (width, big_endian, mark) = match start {
            [0xef, 0xbb, 0xbf, ..] => (1, false, 3),
            [0xff, 0xfe, 0, 0] => (4, false, 4),
            [0, 0, 0xfe, 0xff] => (4, true, 4),
            [0xff, 0xfe, ..] => (2, false, 2),
            [0xfe, 0xff, ..] => (2, true, 2),
            [0, 1..=0x7f, ..] => (2, true, 0),
            [1..=0x7f, 0, ..] => (2, false, 0),
            _ => (1, false, 0),
        };
        (Self { width, big_endian }, mark)
    }

    /// The next code unit. One that is cut short reads as U+FFFD.
    fn next(self, bytes: &mut impl Iterator<Item = io::Result<u8>>) -> io::Result<Option<u32>> {
        let mut unit = 0;
        for index in 0..self.width {
            let Some(byte) = bytes.next().transpose()?.map(u32::from) else {
                return Ok((index > 0).then_some(char::REPLACEMENT_CHARACTER.into()));
            };
            unit = if self.big_endian { unit << 8 | byte } else { unit | byte << (8 * index) };
        }
        Ok(Some(unit))
    }
}

impl Trace {
    pub fn open(path: &Path) -> Result<Self, TraceError> {
        let file = File::open(path)?;
        if file.metadata()?.len() > MAX_TRACE_BYTES {
            return Err(TraceError::TooLarge);
        }
        Self::read(file, MAX_TRACE_BYTES)
    }

    /// Refuses a source of more than `limit` bytes.
    pub fn read(source: impl Read, limit: u64) -> Result<Self, TraceError> {
        let (mut source, mut start) = (source.take(limit + 1), Vec::new());
        source.by_ref().take(4).read_to_end(&mut start)?;
        let (encoding, mark) = Encoding::of(&start);
        let trace = Self::parse(BufReader::new(start[mark..].chain(&mut source)).bytes(), encoding);
        if source.limit() == 0 { Err(TraceError::TooLarge) } else { trace }
    }

    fn parse(mut bytes: impl Iterator<Item = io::Result<u8>>, encoding: Encoding) -> Result<Self, TraceError> {
        let (mut trace, mut line, mut column, mut previous) = (Self::default(), 1, 0, None);
        while let Some(unit) = encoding.next(&mut bytes)? {
            let character = u8::try_from(unit).ok();
            column += 1;
            match character {
                Some(fate @ (b'0' | b'1')) => trace.push(fate == b'1'),
                Some(b' ' | b'\t' | b',' | b';' | b'"') => {}
                Some(b'\n') if previous == Some(b'\r') => column = 0,
                Some(b'\n' | b'\r') => (line, column) = (line + 1, 0),
                Some(other @ b'!'..=b'~') => {
                    return Err(TraceError::Character { line, column, found: format!("'{}'", char::from(other)) });
                }
                _ => return Err(TraceError::Character { line, column, found: format!("the code {unit:#04x}") }),
            }
            previous = character;
        }
        if trace.bits.is_empty() { Err(TraceError::Empty) } else { Ok(trace) }
    }

    fn push(&mut self, lost: bool) {
        let (word, bit) = ((self.tally.packets / 64) as usize, self.tally.packets % 64);
        if bit == 0 {
            self.bits.push(0);
        }
        self.bits[word] |= u64::from(lost) << bit;
        self.tally.push(lost);
    }

    pub fn loses(&self, index: u64) -> bool {
        let index = index % self.tally.packets;
        self.bits[(index / 64) as usize] >> (index % 64) & 1 == 1
    }

    pub fn tally(&self) -> &LossTally {
        &self.tally
    }
}

#[derive(Debug, thiserror::Error)]
#[error("Cannot write the loss record {}: {source}. Check the folder, its permissions and its free space", path.display())]
pub struct RecordError {
    path: PathBuf,
    source: io::Error,
}

/// Writes a file that [`Trace`] reads.
#[derive(Debug)]
pub struct TraceWriter {
    path: PathBuf,
    file: BufWriter<File>,
}

impl TraceWriter {
    pub fn create(path: &Path) -> Result<Self, RecordError> {
        match File::create(path) {
            Ok(file) => Ok(Self { path: path.into(), file: BufWriter::new(file) }),
            Err(source) => Err(RecordError { path: path.into(), source }),
        }
    }

    pub fn push(&mut self, lost: bool) -> Result<(), RecordError> {
        self.attempt(|file| file.write_all(if lost { b"1" } else { b"0" }))
    }

    pub fn flush(&mut self) -> Result<(), RecordError> {
        self.attempt(BufWriter::flush)
    }

    /// Empties the file. A pipe cannot be emptied, and just goes on.
    pub fn restart(&mut self) -> Result<(), RecordError> {
        self.attempt(|file| {
            if file.get_ref().metadata()?.is_file() {
                file.rewind()?;
                file.get_ref().set_len(0)?;
            }
            Ok(())
        })
    }

    fn attempt(&mut self, action: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) -> Result<(), RecordError> {
        action(&mut self.file).map_err(|source| RecordError { path: self.path.clone(), source })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: impl AsRef<[u8]>) -> Result<Trace, TraceError> {
        Trace::read(bytes.as_ref(), 1000)
    }

    #[test]
    fn every_way_of_saving_a_trace_reads_the_same() {
        let plain = read("01101").unwrap();
        assert!((0..10).map(|index| plain.loses(index)).eq("0110101101".chars().map(|fate| fate == '1')));
        for text in ["01101\n", "0\r\n1\r\n1\r\n0\r\n1\r\n", "0\r1\r1\r0\r1", " 0 1\t1 0 1 ", "0,1, \"1\";0,1,\n\n"] {
            let marked = format!("\u{feff}{text}");
            assert_eq!(
                read(marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect::<Vec<_>>()).unwrap(),
                plain
            );
            for text in [text, &marked] {
                assert_eq!(read(text).unwrap(), plain, "{text:?}");
                for order in [u16::to_le_bytes, u16::to_be_bytes] {
                    assert_eq!(read(text.encode_utf16().flat_map(order).collect::<Vec<_>>()).unwrap(), plain);
                }
            }
        }
    }

    #[test]
    fn anything_else_is_refused_by_line() {
        for (text, place) in [
            (&b"01\r\n0\r\n012"[..], "line 3, column 3 has '2'"),
            (b"lost\n0\n1", "line 1, column 1 has 'l'"),
            (b"0\n\n0.1", "line 3, column 2 has '.'"),
            (b"01\x00\x01", "line 1, column 3 has the code 0x00"),
            (b"\xff\xfe0\x00\n\x001", "line 2, column 1 has the code 0xfffd"),
        ] {
            let message = read(text).unwrap_err().to_string();
            assert!(message.starts_with(place), "{message}");
        }
        assert!(matches!(read("\u{feff} \n"), Err(TraceError::Empty)));
    }

    #[test]
    fn an_endless_or_oversized_trace_is_refused() {
        assert_eq!(read([b'1'; 1000]).unwrap().tally().lost, 1000);
        assert!(matches!(Trace::read(io::repeat(b' '), 1000), Err(TraceError::TooLarge)));
        let sparse = tempfile::NamedTempFile::new().unwrap();
        sparse.as_file().set_len(MAX_TRACE_BYTES + 1).unwrap();
        assert!(matches!(Trace::open(sparse.path()), Err(TraceError::TooLarge)));
    }
}
