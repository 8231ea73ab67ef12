//! Turns a stream of bytes in any usual encoding into UTF-8.

use std::io::{self, BufRead, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// How much is read at a time, and so how much evidence a guess rests on.
const CHUNK_BYTES: usize = 64 * 1024;

/// Stands for bytes that the encoding does not allow. It never occurs in UTF-8.
const MALFORMED: u8 = 0xFF;

/// Beginnings of files that people mistake for delimited text.
const OTHER_FORMATS: [(&[u8], &str); 5] = [
    (b"PK\x03\x04", "a workbook or a zip archive"),
    (b"\xD0\xCF\x11\xE0", "an Excel workbook"),
    (b"\x1F\x8B", "compressed with gzip"),
    (b"\xFF\xFE\0\0", "UTF-32"),
    (b"\0\0\xFE\xFF", "UTF-32"),
];

/// A reader that yields its source as UTF-8, without a byte-order mark.
///
/// A byte-order mark decides the encoding. Without one, UTF-16 shows by its zero bytes. Otherwise
/// the choice between UTF-8 and a code page waits for the first byte that is not ASCII, however far
/// into the stream that is.
///
/// Bytes that the encoding does not allow come out as `0xFF`, so that whoever checks the output
/// for UTF-8 can say where they were. Nothing is replaced in silence.
pub struct Text<R> {
    source: R,
    source_ended: bool,
    started: bool,
    finished: bool,
    /// `None` while everything so far has been ASCII.
    decoder: Option<Decoder>,
    guessed: bool,
    undecoded: Vec<u8>,
    decoded: Vec<u8>,
    consumed_bytes: usize,
}

impl<R: Read> Text<R> {
    /// Reads `source` in the encoding that it appears to have.
    pub fn new(source: R) -> Self {
        Self {
            source,
            source_ended: false,
            started: false,
            finished: false,
            decoder: None,
            guessed: false,
            undecoded: Vec::new(),
            decoded: Vec::new(),
            consumed_bytes: 0,
        }
    }

    /// Reads `source` in this encoding, unless a byte-order mark names another.
    pub fn with_encoding(source: R, encoding: &'static Encoding) -> Self {
        Self { decoder: Some(encoding.new_decoder()), ..Self::new(source) }
    }

    /// The code page, if one had to be guessed for what has been read so far. Tell the user: a few
    /// letters are thin evidence.
    pub fn guessed_encoding(&self) -> Option<&'static Encoding> {
        self.decoder.as_ref().filter(|_| self.guessed).map(Decoder::encoding)
    }

    fn read_chunk(&mut self) -> io::Result<()> {
        if !self.source_ended {
            let read_bytes = self.source.by_ref().take(CHUNK_BYTES as u64).read_to_end(&mut self.undecoded)?;
            self.source_ended = read_bytes < CHUNK_BYTES;
        }
        Ok(())
    }

    fn inspect_start(&mut self) -> io::Result<()> {
        let start = &self.undecoded;
        if let Some((_, format)) = OTHER_FORMATS.iter().find(|(magic, _)| start.starts_with(magic)) {
            let message = format!("the file is {format}; save it as CSV in UTF-8");
            return Err(io::Error::new(io::ErrorKind::InvalidData, message));
        }
        if self.decoder.is_none() {
            let marked = Encoding::for_bom(start).map(|(encoding, _)| encoding);
            self.decoder = marked.or_else(|| unmarked_utf16(start)).map(Encoding::new_decoder);
        }
        self.started = true;
        Ok(())
    }

    fn decode_chunk(&mut self) -> io::Result<()> {
        self.read_chunk()?;
        if !self.started {
            self.inspect_start()?;
        }
        if self.decoder.is_none() && !self.undecoded.is_ascii() {
            // The first such byte may be the chunk's last, with its evidence still to come.
            self.read_chunk()?;
            let encoding = utf8_or_code_page(&self.undecoded, self.source_ended);
            self.guessed = encoding != UTF_8;
            self.decoder = Some(encoding.new_decoder_without_bom_handling());
        }
        self.decoded.clear();
        self.consumed_bytes = 0;
        match &mut self.decoder {
            Some(decoder) => decode(decoder, &self.undecoded, self.source_ended, &mut self.decoded),
            None => self.decoded.extend_from_slice(&self.undecoded),
        }
        self.undecoded.clear();
        self.finished = self.source_ended;
        Ok(())
    }
}

impl<R: Read> BufRead for Text<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.consumed_bytes >= self.decoded.len() && !self.finished {
            self.decode_chunk()?;
        }
        Ok(self.decoded.get(self.consumed_bytes..).unwrap_or_default())
    }

    fn consume(&mut self, bytes: usize) {
        self.consumed_bytes += bytes;
    }
}

impl<R: Read> Read for Text<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.fill_buf()?.read(buffer)?;
        self.consume(bytes);
        Ok(bytes)
    }
}

fn decode(decoder: &mut Decoder, mut input: &[u8], last: bool, output: &mut Vec<u8>) {
    let mut buffer = [0; 4096];
    loop {
        let (result, read, written) = decoder.decode_to_utf8_without_replacement(input, &mut buffer, last);
        input = &input[read..];
        output.extend_from_slice(&buffer[..written]);
        match result {
            DecoderResult::InputEmpty => return,
            DecoderResult::OutputFull => {}
            DecoderResult::Malformed(..) => output.push(MALFORMED),
        }
    }
}

/// In UTF-16 every digit, delimiter and line end has a zero byte, always on the same side.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let zeros = |side: usize| start.iter().skip(side).step_by(2).filter(|byte| **byte == 0).count();
    let outweighs = |many: usize, few: usize| many > start.len() / 20 && many > few * 4;
    match (zeros(0), zeros(1)) {
        (even, odd) if outweighs(odd, even) => Some(UTF_16LE),
        (even, odd) if outweighs(even, odd) => Some(UTF_16BE),
        _ => None,
    }
}

/// Text that is mostly UTF-8 is UTF-8 with faults: as a code page its sound letters would be garbled.
fn utf8_or_code_page(sample: &[u8], last: bool) -> &'static Encoding {
    let (mut sound, mut faulty) = (0_usize, 0_usize);
    for chunk in sample.utf8_chunks() {
        sound += chunk.valid().chars().filter(|character| !character.is_ascii()).count();
        faulty += usize::from(!chunk.invalid().is_empty());
    }
    if sound >= faulty {
        return UTF_8;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(sample, last);
    detector.guess(None, Utf8Detection::Deny)
}
