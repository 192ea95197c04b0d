//! Numbers to and from registers. Every read and write goes through here.

use serde::Deserialize;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Table {
    #[default]
    Holding,
    Input,
    Coil,
    Discrete,
}

impl Table {
    pub fn name(self) -> &'static str {
        ["holding", "input", "coil", "discrete"][self as usize]
    }

    pub fn holds_bits(self) -> bool {
        matches!(self, Self::Coil | Self::Discrete)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    #[default]
    U16,
    I16,
    U32,
    I32,
    U64,
    I64,
    F32,
    F64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum WordOrder {
    #[default]
    HighFirst,
    LowFirst,
}

impl WordOrder {
    pub fn other(self) -> Self {
        if self == Self::HighFirst { Self::LowFirst } else { Self::HighFirst }
    }

    /// The words as one unsigned pattern.
    pub fn join(self, words: &[u16]) -> u64 {
        let append = |bits: u64, &word: &u16| bits << 16 | u64::from(word);
        if self == Self::HighFirst { words.iter().fold(0, append) } else { words.iter().rev().fold(0, append) }
    }

    fn split(self, bits: u64, count: u16) -> Vec<u16> {
        let low_first = (0..count).map(|word| (bits >> (16 * word)) as u16);
        if self == Self::HighFirst { low_first.rev().collect() } else { low_first.collect() }
    }
}

impl Kind {
    pub fn words(self) -> u16 {
        match self {
            Self::U16 | Self::I16 => 1,
            Self::U32 | Self::I32 | Self::F32 => 2,
            Self::U64 | Self::I64 | Self::F64 => 4,
        }
    }

    /// The least and greatest value of an integer kind.
    pub fn integer_range(self) -> Option<(i128, i128)> {
        let values = 1i128 << (16 * self.words());
        match self {
            Self::U16 | Self::U32 | Self::U64 => Some((0, values - 1)),
            Self::I16 | Self::I32 | Self::I64 => Some((-values / 2, values / 2 - 1)),
            Self::F32 | Self::F64 => None,
        }
    }

    pub fn decode(self, bits: u64) -> f64 {
        match self {
            Self::U16 | Self::U32 | Self::U64 => bits as f64,
            Self::I16 => (bits as i16).into(),
            Self::I32 => (bits as i32).into(),
            Self::I64 => bits as i64 as f64,
            Self::F32 => f32::from_bits(bits as u32).into(),
            Self::F64 => f64::from_bits(bits),
        }
    }

    /// Rounds to the nearest value that fits, so a setpoint never wraps. An integer stops one short of the
    /// pattern that devices take for "not available". NaN is not encoded.
    pub fn encode(self, value: f64, order: WordOrder) -> Option<Vec<u16>> {
        let bits = match (self, self.integer_range()) {
            _ if value.is_nan() => return None,
            (_, Some((0, most))) => (value.round() as i128).clamp(0, most - 1) as u64,
            (_, Some((least, most))) => (value.round() as i128).clamp(least + 1, most) as u64,
            (Self::F32, None) => (value as f32).clamp(f32::MIN, f32::MAX).to_bits().into(),
            (_, None) => value.clamp(f64::MIN, f64::MAX).to_bits(),
        };
        Some(order.split(bits, self.words()))
    }

    /// Whether this is SunSpec's mark for a point that is not implemented.
    pub fn is_sunspec_sentinel(self, bits: u64) -> bool {
        self.integer_range().is_some_and(|(least, most)| i128::from(bits) == if least < 0 { -least } else { most })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::{prelude::*, test_runner::RngSeed};

    const KINDS: [Kind; 8] = [Kind::U16, Kind::I16, Kind::U32, Kind::I32, Kind::U64, Kind::I64, Kind::F32, Kind::F64];

    #[test]
    fn known_patterns() {
        assert_eq!(Kind::F32.encode(230.2, WordOrder::HighFirst), Some(vec![0x4366, 0x3333]));
        assert_eq!(Kind::I32.encode(-2.0, WordOrder::LowFirst), Some(vec![0xFFFE, 0xFFFF]));
        assert_eq!(Kind::U64.decode(WordOrder::HighFirst.join(&[0, 1, 0, 2])), 4_294_967_298.0);
        assert_eq!(Kind::U16.encode(f64::NAN, WordOrder::HighFirst), None);
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: crate::testing::rounds(4000) as u32, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
        })]

        #[test]
        fn a_setpoint_saturates_and_never_changes_sign(kind in 0..8usize, low_first: bool, mantissa in -1.0..1.0f64, exponent in 0..45) {
            let (kind, order) = (KINDS[kind], if low_first { WordOrder::LowFirst } else { WordOrder::HighFirst });
            let value = mantissa * 10f64.powi(exponent);
            let bits = order.join(&kind.encode(value, order).unwrap());
            let (least, most) = kind.integer_range().map_or((-3.4e38, 3.4e38), |(least, most)| (least as f64, most as f64));
            let (back, expected) = (kind.decode(bits), if kind == Kind::F64 { value } else { value.clamp(least, most) });
            prop_assert!(back * value >= 0.0 && (back - expected).abs() <= 1.0 + 1e-3 * expected.abs());
            prop_assert!(!kind.is_sunspec_sentinel(bits));
        }

        #[test]
        fn any_words_decode_and_ordinary_ones_encode_back(kind in 0..8usize, words: [u16; 4]) {
            let kind = KINDS[kind];
            let words = &words[..kind.words().into()];
            let value = kind.decode(WordOrder::LowFirst.join(words));
            if value.abs() < 1e15 && !kind.is_sunspec_sentinel(WordOrder::LowFirst.join(words)) {
                prop_assert_eq!(kind.encode(value, WordOrder::LowFirst).unwrap(), words);
            }
        }
    }
}
