//! The counts of a GPU's work.

/// What a GPU did in one call, for all its fits together. On the CPU every count is 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Diagnostics {
    /// The most bytes of the matrix that were on the device at one time.
    pub bytes_resident: u64,
    /// The most buffers that those were spread over.
    pub buffers: u64,
    /// Bytes of the matrix that were uploaded.
    pub bytes_uploaded: u64,
    /// Bytes of the matrix that the shaders' products covered.
    pub bytes_read: u64,
    /// Iterations that the shaders ran. One iteration iterates every fit in its batch.
    pub iterations: u64,
    /// Compute dispatches.
    pub dispatches: u64,
    /// Command buffers that were submitted.
    pub submits: u64,
    /// Times that the host read iterates back.
    pub read_backs: u64,
}
