//! Compression of one blob, alone or as a delta on another.

use std::cell::RefCell;

use zstd::zstd_safe::{self, CCtx, CParameter, DCtx};

use crate::error::{Error, Kind, Result, damaged};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    /// On the path of a save.
    Quick,
    /// During `gc`.
    Thorough,
}

thread_local! {
    // Setting a context up costs more than compressing a small file.
    static COMPRESSOR: RefCell<CCtx<'static>> = RefCell::new(CCtx::create());
    static DECOMPRESSOR: RefCell<DCtx<'static>> = RefCell::new(DCtx::create());
}

pub fn compress(bytes: &[u8], base: Option<&[u8]>, effort: Effort) -> Result<Vec<u8>> {
    let mut out = Vec::with_capacity(zstd_safe::compress_bound(bytes.len()));
    let result = match (base, effort) {
        (None, Effort::Quick) => COMPRESSOR.with_borrow_mut(|context| context.compress(&mut out, bytes, 1)),
        (None, Effort::Thorough) => CCtx::create().compress(&mut out, bytes, 17),
        (Some(base), _) => (|| {
            let mut context = CCtx::create();
            let reach = (base.len() + bytes.len()).next_power_of_two().ilog2().max(10);
            context.set_parameter(CParameter::CompressionLevel(if effort == Effort::Quick { 3 } else { 19 }))?;
            context.set_parameter(CParameter::WindowLog(reach))?;
            // The ordinary tables forget the start of a large base before they reach its end.
            context.set_parameter(CParameter::EnableLongDistanceMatching(base.len() > 128 << 10))?;
            context.ref_prefix(base)?;
            context.compress2(&mut out, bytes)
        })(),
    };
    result.map_err(|code| Error::new(Kind::Io, format!("compression failed: {}", zstd_safe::get_error_name(code))))?;
    Ok(out)
}

pub fn decompress(packed: &[u8], base: Option<&[u8]>, size: usize) -> Result<Vec<u8>> {
    let mut out = Vec::with_capacity(size);
    let result = match base {
        None => DECOMPRESSOR.with_borrow_mut(|context| context.decompress(&mut out, packed)),
        Some(base) => {
            let mut context = DCtx::create();
            context.ref_prefix(base).and_then(|_| context.decompress(&mut out, packed))
        }
    };
    result.map_err(|code| damaged(format!("stored content is damaged: {}", zstd_safe::get_error_name(code))))?;
    Ok(out)
}
