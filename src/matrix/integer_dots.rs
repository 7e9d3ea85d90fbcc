//! Dot products of 16-bit integers, which are summed in 32 bits. They need AVX2.

#[cfg(target_arch = "x86_64")]
use {
    bytemuck::cast,
    pulp::x86::V3,
    pulp::{i16x16, i32x8},
};

/// The columns of a panel, and the vectors that share a read of it.
pub(super) const WIDTH: usize = 16;
pub(super) const VECTORS: usize = 4;

/// Two neighbouring rows, of one column and of a panel.
pub(super) type Pair = [i16; 2];
pub(super) type Line = [Pair; WIDTH];

#[cfg(target_arch = "x86_64")]
pub(super) fn is_available() -> bool {
    V3::is_available()
}

#[cfg(not(target_arch = "x86_64"))]
pub(super) fn is_available() -> bool {
    false
}

/// Of each vector with each column of a panel. The compiler does not find these instructions by itself, and takes six
/// times as long.
#[cfg(target_arch = "x86_64")]
pub(super) fn dots(panel: &[Line], vectors: &[[Pair; VECTORS]]) -> [[i32; WIDTH]; VECTORS] {
    let simd = V3::try_new().expect("a copy is made only with AVX2");
    simd.vectorize(
        #[inline(always)]
        || {
            let mut sums = [[simd.splat_i32x8(0); 2]; VECTORS];
            for (line, pairs) in panel.iter().zip(vectors) {
                // The next panel is asked for meanwhile, which saves a third of the time.
                let ahead = std::ptr::from_ref(line).wrapping_add(panel.len());
                simd.sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(ahead.cast());
                let halves: [i16x16; 2] = cast(*line);
                for (sums, &pair) in sums.iter_mut().zip(pairs) {
                    let factor: i32x8 = simd.splat_i32x8(cast(pair));
                    for (sum, half) in sums.iter_mut().zip(halves) {
                        let terms = simd.multiply_wrapping_add_adjacent_i16x16(half, cast(factor));
                        *sum = simd.wrapping_add_i32x8(*sum, terms);
                    }
                }
            }
            cast(sums)
        },
    )
}

#[cfg(not(target_arch = "x86_64"))]
pub(super) fn dots(_: &[Line], _: &[[Pair; VECTORS]]) -> [[i32; WIDTH]; VECTORS] {
    unreachable!("a copy is made only with AVX2")
}
