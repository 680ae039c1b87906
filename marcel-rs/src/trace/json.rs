//! Just enough of a JSON writer. It avoids `fmt`, which would be most of the cost of tracing.

use std::io::{self, Write};

/// Small enough to stay in the second-level cache between being filled and being written.
const BLOCK: usize = 128 << 10;

pub(super) struct Json<W> {
    buffer: Vec<u8>,
    sink: W,
}

impl<W: Write> Json<W> {
    pub fn new(sink: W) -> Self {
        Self {
            buffer: Vec::with_capacity(2 * BLOCK),
            sink,
        }
    }

    #[inline]
    pub fn raw(&mut self, text: &str) -> &mut Self {
        self.buffer.extend_from_slice(text.as_bytes());
        self
    }

    #[inline]
    pub fn number(&mut self, value: u64) -> &mut Self {
        self.raw(itoa::Buffer::new().format(value))
    }

    pub fn number_or_null(&mut self, value: Option<u64>) -> &mut Self {
        match value {
            Some(value) => self.number(value),
            None => self.raw("null"),
        }
    }

    /// Writes nanoseconds as microseconds, which are the unit of Chrome's format.
    #[inline]
    pub fn micros(&mut self, nanos: u64) -> &mut Self {
        let fraction = (nanos % 1000) as u32;
        let digit = |value: u32| b'0' + (value % 10) as u8;
        self.number(nanos / 1000);
        let decimals = [
            b'.',
            digit(fraction / 100),
            digit(fraction / 10),
            digit(fraction),
        ];
        self.buffer.extend_from_slice(&decimals);
        self
    }

    pub fn string(&mut self, text: &str) -> &mut Self {
        self.raw("\"");
        for byte in text.bytes() {
            match byte {
                b'"' | b'\\' => self.buffer.extend([b'\\', byte]),
                ..b' ' => self.buffer.extend(format!("\\u{byte:04x}").bytes()),
                _ => self.buffer.push(byte),
            }
        }
        self.raw("\"")
    }

    pub fn string_or_null(&mut self, text: Option<&str>) -> &mut Self {
        match text {
            Some(text) => self.string(text),
            None => self.raw("null"),
        }
    }

    /// Writes an array with one element to a line.
    pub fn array<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        mut element: impl FnMut(&mut Self, T),
    ) -> io::Result<&mut Self> {
        self.raw("[");
        for (index, item) in items.into_iter().enumerate() {
            if index > 0 {
                self.raw(",");
            }
            element(self.raw("\n"), item);
            if self.buffer.len() >= BLOCK {
                self.flush()?;
            }
        }
        Ok(self.raw("]"))
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.sink.write_all(&self.buffer)?;
        self.buffer.clear();
        Ok(())
    }
}
