//! Moments as bytes: a header, and then every array in turn, all as little-endian f64.

use super::accumulator::Moments;
use crate::error::{Result, ensure};

/// The counts of features, targets and rows, and the two flags of precision.
const HEADER: usize = 5;

impl Moments {
    /// The accumulator as bytes, to send to another process. The format is not for keeping: only
    /// the same version of proxfit is sure to read it.
    pub fn to_bytes(&self) -> Vec<u8> {
        let [is_precise, stays_precise] = [self.is_precise, self.stays_precise].map(usize::from);
        let header = [self.features, self.targets(), self.rows, is_precise, stays_precise];
        let mut copy = self.clone();
        let values = header.into_iter().map(|count| count as f64);
        let values = values.chain(copy.values().map(|value| *value));
        let flags = self.is_whole.iter().map(|&is| f64::from(is));
        values.chain(flags).flat_map(f64::to_le_bytes).collect()
    }

    /// Reads what [`Self::to_bytes`] wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let refusal = || format!("these {} bytes are not moments", bytes.len());
        let (words, rest) = bytes.as_chunks();
        let mut values = words.iter().map(|&word| f64::from_le_bytes(word));
        let header = [(); HEADER].map(|()| values.next().unwrap_or(f64::NAN));
        let [features, targets, rows, is_precise, stays_precise] = header;
        let sums = (features * (features + targets) + targets) * (1.0 + is_precise);
        let expected = 4.0 + 6.0 * (features + targets) + sums + features;
        ensure!(
            rest.is_empty()
                && header.iter().all(|count| *count >= 0.0 && count.fract() == 0.0)
                && is_precise <= 1.0
                && values.len() as f64 == expected
                && !values.clone().any(f64::is_nan),
            "{}",
            refusal()
        );
        let mut moments = Self {
            rows: rows as usize,
            stays_precise: stays_precise > 0.0,
            ..Self::zeros(features as usize, targets as usize, is_precise > 0.0)
        };
        moments.values().zip(values.by_ref()).for_each(|(place, value)| *place = value);
        moments.is_whole = values.map(|value| value == 1.0).collect();
        // Only the ranges may be infinite.
        let finite = expected as usize - moments.features - 2 * moments.range.len();
        let is_finite = moments.values().take(finite).all(|value| value.is_finite());
        ensure!(is_finite && moments.weight() >= 0.0, "{}", refusal());
        Ok(moments)
    }

    /// Every number between the header and the flags of the features. The ranges come last.
    fn values(&mut self) -> impl Iterator<Item = &mut f64> {
        let Self {
            weight, least_weight, rounding, origin, offset, scale, xx, xy, yy, range, ..
        } = self;
        let quads = std::iter::once(weight).chain(offset).flat_map(|q| [&mut q.0, &mut q.1]);
        let sums = [xx, xy, yy].into_iter().flat_map(|sums| [&mut sums.high, &mut sums.low]);
        let arrays = [origin, scale].into_iter().chain(sums).flatten();
        quads.chain([least_weight, rounding]).chain(arrays).chain(range.as_flattened_mut())
    }
}
