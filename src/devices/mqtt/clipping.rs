//! Cuts oversized messages short on their way in.
//!
//! The client would otherwise end the connection at each one, and a retained one would end every connection.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll, ready},
};
use tokio::io::{AsyncRead, ReadBuf};

/// The most of one packet that is passed on, after its fixed header.
pub const KEPT_BYTES: usize = 32 << 10;
const MORE_FOLLOWS: u8 = 0x80;
/// The packet's type, and up to four bytes of length.
const LONGEST_HEADER: usize = 5;

#[derive(Default)]
struct Clipper {
    header: Vec<u8>,
    to_keep: usize,
    to_skip: usize,
}

impl Clipper {
    fn feed(&mut self, mut input: &[u8], output: &mut Vec<u8>) {
        while let Some(&byte) = input.first() {
            let count = if self.to_keep > 0 {
                let count = self.to_keep.min(input.len());
                output.extend(&input[..count]);
                self.to_keep -= count;
                count
            } else if self.to_skip > 0 {
                let count = self.to_skip.min(input.len());
                self.to_skip -= count;
                count
            } else {
                self.feed_the_header(byte, output);
                1
            };
            input = &input[count..];
        }
    }

    fn feed_the_header(&mut self, byte: u8, output: &mut Vec<u8>) {
        self.header.push(byte);
        let is_whole = self.header.len() == LONGEST_HEADER || self.header.len() > 1 && byte & MORE_FOLLOWS == 0;
        if !is_whole {
            return;
        }
        let length =
            self.header[1..].iter().rev().fold(0, |length, byte| length << 7 | usize::from(byte & !MORE_FOLLOWS));
        self.to_keep = length.min(KEPT_BYTES);
        self.to_skip = length - self.to_keep;
        if self.to_skip > 0 {
            self.header.truncate(1);
            self.header.extend([
                KEPT_BYTES as u8 | MORE_FOLLOWS,
                (KEPT_BYTES >> 7) as u8 | MORE_FOLLOWS,
                (KEPT_BYTES >> 14) as u8,
            ]);
        }
        output.append(&mut self.header);
    }
}

pub struct Clipped<R> {
    inner: R,
    clipper: Clipper,
    ready: Vec<u8>,
}

impl<R> Clipped<R> {
    pub fn new(inner: R) -> Self {
        Self { inner, clipper: Clipper::default(), ready: Vec::new() }
    }
}

impl<R: AsyncRead + Unpin> AsyncRead for Clipped<R> {
    fn poll_read(self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        while this.ready.is_empty() {
            let mut room = [0; 4096];
            let mut read = ReadBuf::new(&mut room);
            ready!(Pin::new(&mut this.inner).poll_read(context, &mut read))?;
            if read.filled().is_empty() {
                break;
            }
            this.clipper.feed(read.filled(), &mut this.ready);
        }
        let count = this.ready.len().min(buffer.remaining());
        buffer.put_slice(this.ready.drain(..count).as_slice());
        Poll::Ready(Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packet(length: usize) -> Vec<u8> {
        let (mut bytes, mut rest) = (vec![0x30], length);
        while rest > 127 {
            bytes.push((rest % 128) as u8 + 128);
            rest /= 128;
        }
        bytes.push(rest as u8);
        bytes.extend((0..length).map(|index| index as u8));
        bytes
    }

    #[test]
    fn packets_pass_whole_or_cut_to_the_limit_however_the_stream_is_split() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..crate::testing::rounds(40) {
            let lengths = [(); 6].map(|()| rng.choice([0, 2, 127, 128, KEPT_BYTES, KEPT_BYTES + 1, 300_000]).unwrap());
            let (mut clipper, mut output) = (Clipper::default(), Vec::new());
            for chunk in lengths.map(packet).concat().chunks(rng.choice([1, 3, 4096]).unwrap()) {
                clipper.feed(chunk, &mut output);
            }
            assert!(output == lengths.map(|length| packet(length.min(KEPT_BYTES))).concat());
        }
    }
}
