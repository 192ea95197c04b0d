//! Picks the reply out of what an RS-485 line carries: noise, the adapter's echo, and other units' late answers.

use crc::{CRC_16_MODBUS, Crc};

const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);
const EXCEPTION_BIT: u8 = 0x80;
/// Room for an echo and a reply of the greatest length, and as much noise again. Older bytes are dropped.
const MOST_HEARD: usize = 1024;

#[derive(Debug, Default)]
pub struct Sieve {
    request: Vec<u8>,
    heard: Vec<u8>,
    has_skipped_echo: bool,
    /// Learned from reads, because the reply to a single write cannot be told from its echo.
    line_echoes: bool,
}

impl Sieve {
    pub fn begin_request(&mut self) {
        self.request.clear();
        self.heard.clear();
        self.has_skipped_echo = false;
    }

    pub fn sent(&mut self, bytes: &[u8]) {
        self.request.extend(bytes);
    }

    /// Returns the reply once it is whole.
    pub fn hear(&mut self, bytes: &[u8]) -> Option<Vec<u8>> {
        self.heard.extend(bytes);
        self.heard.drain(..self.heard.len().saturating_sub(MOST_HEARD));
        let &[unit, function, ..] = &self.request[..] else { return None };
        let reply_repeats_request = matches!(function, 5 | 6);
        if self.line_echoes || !reply_repeats_request {
            self.skip_echo();
        }
        let reply = (0..self.heard.len()).find_map(|start| reply_at(&self.heard[start..], unit, function))?.to_vec();
        if !reply_repeats_request {
            self.line_echoes = self.has_skipped_echo;
        }
        self.heard.clear();
        Some(reply)
    }

    fn skip_echo(&mut self) {
        let length = self.request.len();
        if !self.has_skipped_echo
            && let Some(start) = self.heard.windows(length).position(|bytes| bytes == self.request)
        {
            self.heard.drain(..start + length);
            self.has_skipped_echo = true;
        }
    }
}

fn reply_at(bytes: &[u8], unit: u8, function: u8) -> Option<&[u8]> {
    let &[from, answered, byte_count, ..] = bytes else { return None };
    if from != unit || answered & !EXCEPTION_BIT != function {
        return None;
    }
    let length = match answered {
        1..=4 => 3 + usize::from(byte_count),
        EXCEPTION_BIT.. => 3,
        _ => 6,
    };
    let frame = bytes.get(..length + 2)?;
    (CRC.checksum(&frame[..length]).to_le_bytes() == frame[length..]).then_some(frame)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(body: &[u8]) -> Vec<u8> {
        [body, &CRC.checksum(body).to_le_bytes()].concat()
    }

    #[test]
    fn the_reply_is_found_among_noise_and_echo_however_the_bytes_arrive() {
        let mut rng = fastrand::Rng::with_seed(1);
        let exchanges = [
            (frame(&[7, 3, 0, 0, 0, 2]), frame(&[7, 3, 4, 7, 3, 0, 1])),
            (frame(&[7, 5, 0, 0, 255, 0]), frame(&[7, 5, 0, 0, 255, 0])),
            (frame(&[7, 6, 0, 0, 0, 9]), frame(&[7, 0x86, 2])),
            (frame(&[7, 16, 0, 0, 0, 1, 2, 0, 9]), frame(&[7, 16, 0, 0, 0, 1])),
        ];
        for _ in 0..crate::testing::rounds(300) {
            let (mut sieve, echoes) = (Sieve::default(), rng.bool());
            for (request, reply) in &exchanges {
                let mut noise = || (0..rng.usize(..6)).map(|_| rng.u8(..) >> rng.u8(..8)).collect::<Vec<u8>>();
                let echo = if echoes { request.clone() } else { Vec::new() };
                let line = [noise(), echo, noise(), frame(&[8, 3, 2, 0, 0]), reply.clone()].concat();
                sieve.begin_request();
                sieve.sent(request);
                let mut found: Vec<_> = line.chunks(rng.usize(1..9)).map(|bytes| sieve.hear(bytes)).collect();
                assert_eq!(found.pop().unwrap().as_ref(), Some(reply));
                assert!(found.iter().all(Option::is_none), "an echo is no acknowledgement");
            }
        }
    }
}
