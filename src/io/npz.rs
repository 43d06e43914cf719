//! NumPy's `.npz` archives of arrays.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};

use npyz::{AutoSerialize, DType, Deserialize, NpyFile, Order, TypeChar, WriterBuilder};
use num_complex::{Complex32, Complex64};
use zip::write::SimpleFileOptions;
use zip::{ZipArchive, ZipWriter};

use crate::error::{Error, ErrorKind, Result, fail};
use crate::memory;
use crate::watch::Watch;

/// Stored as `format_version` in every archive that we write.
const VERSION: i64 = 1;

/// An array in C order. `imaginary` is empty unless it is complex.
pub(super) struct Array {
    pub shape: Vec<usize>,
    pub real: Vec<f64>,
    pub imaginary: Vec<f64>,
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::new(
        ErrorKind::Input,
        format!("not a readable NumPy archive: {}", cause.to_string().lines().next().unwrap_or_default()),
    )
}

pub(super) struct Reader<'a> {
    archive: ZipArchive<BufReader<File>>,
    watch: &'a Watch,
}

impl<'a> Reader<'a> {
    pub fn new(file: File, watch: &'a Watch) -> Result<Self> {
        let archive = ZipArchive::new(BufReader::new(file)).map_err(damaged)?;
        watch.monitor.begin("reading", archive.decompressed_size().unwrap_or(0) as usize);
        let mut reader = Self { archive, watch };
        match reader.optional("format_version")? {
            Some(version) if version.real != [VERSION as f64] => {
                fail!(Input, "format_version is {:?}, and this release reads {VERSION}", version.real)
            }
            _ => Ok(reader),
        }
    }

    pub fn required(&mut self, name: &str) -> Result<Array> {
        self.optional(name)?.ok_or_else(|| {
            Error::new(ErrorKind::Input, format!("there is no array '{name}'; a model needs unary, edges and pairwise"))
        })
    }

    pub fn optional(&mut self, name: &str) -> Result<Option<Array>> {
        match self.archive.by_name(&format!("{name}.npy")) {
            Err(zip::result::ZipError::FileNotFound) => Ok(None),
            entry => entry
                .map_err(damaged)
                .and_then(|entry| read_array(entry.size(), BufReader::with_capacity(1 << 16, self.watch.reader(entry))))
                .map(Some)
                .map_err(|error| error.at(name)),
        }
    }
}

fn read_array(bytes: u64, mut source: impl Read) -> Result<Array> {
    let header = read_header(&mut source)?;
    let shape: Vec<usize> = header.shape().iter().map(|&side| side as usize).collect();
    let count: f64 = shape.iter().map(|&side| side as f64).product();
    if count > bytes as f64 {
        return Err(damaged(format!("the shape {shape:?} is more than the file holds")));
    }
    let dtype = header.dtype();
    let order = header.order();
    let kind = if let DType::Plain(plain) = &dtype { Some((plain.type_char(), plain.size_field())) } else { None };
    let parts = if matches!(kind, Some((TypeChar::Complex, _))) { 2.0 } else { 1.0 };
    // An array in Fortran order is copied, a part at a time.
    let copies = if order == Order::Fortran { 1.0 } else { 0.0 };
    memory::require(8.0 * (parts + copies) * count, "the array")?;
    let file = NpyFile::with_header(header, &mut source);
    let real = |value: f64| (value, None);
    let (mut real, mut imaginary) = match kind {
        Some((TypeChar::Float, 8)) => values(file, real),
        Some((TypeChar::Float, 4)) => values(file, |value: f32| real(value.into())),
        Some((TypeChar::Float, 2)) => values(file, |value: npyz::half::f16| real(value.into())),
        Some((TypeChar::Int, 8)) => values(file, |value: i64| real(value as f64)),
        Some((TypeChar::Int, 4)) => values(file, |value: i32| real(value.into())),
        Some((TypeChar::Int, 2)) => values(file, |value: i16| real(value.into())),
        Some((TypeChar::Int, 1)) => values(file, |value: i8| real(value.into())),
        Some((TypeChar::Uint, 8)) => values(file, |value: u64| real(value as f64)),
        Some((TypeChar::Uint, 4)) => values(file, |value: u32| real(value.into())),
        Some((TypeChar::Uint, 2)) => values(file, |value: u16| real(value.into())),
        Some((TypeChar::Uint, 1)) => values(file, |value: u8| real(value.into())),
        Some((TypeChar::Bool, _)) => values(file, |value: bool| real(value.into())),
        Some((TypeChar::Complex, 16)) => values(file, |value: Complex64| (value.re, Some(value.im))),
        Some((TypeChar::Complex, 8)) => values(file, |value: Complex32| (value.re.into(), Some(value.im.into()))),
        _ => fail!(Input, "the type {} is not supported; use integers, or floats of at most 64 bits", dtype.descr()),
    }?;
    // The archive's checksum is tested only at the entry's end.
    io::copy(&mut source, &mut io::sink()).map_err(damaged)?;
    for part in [&mut real, &mut imaginary].into_iter().filter(|part| order == Order::Fortran && !part.is_empty()) {
        *part = ndarray::ArrayView::from_shape(ndarray::ShapeBuilder::f(shape.clone()), part)
            .map_err(damaged)?
            .iter()
            .copied()
            .collect();
    }
    Ok(Array { shape, real, imaginary })
}

/// Bounds the header's length, which the parser would allocate on trust.
fn read_header(source: &mut impl Read) -> Result<npyz::NpyHeader> {
    let mut start = [0; 12];
    source.read_exact(&mut start).map_err(damaged)?;
    if start[6] > 1 && start[10..] != [0, 0] {
        return Err(damaged("its header is too long"));
    }
    npyz::NpyHeader::from_reader(start.chain(source)).map_err(damaged)
}

fn values<T: Deserialize>(
    file: NpyFile<impl Read>,
    widen: impl Fn(T) -> (f64, Option<f64>),
) -> Result<(Vec<f64>, Vec<f64>)> {
    let mut real = Vec::with_capacity(file.len() as usize);
    let mut imaginary = Vec::new();
    for value in file.data::<T>().map_err(damaged)? {
        let (re, im) = widen(value.map_err(damaged)?);
        real.push(re);
        if let Some(im) = im {
            imaginary.reserve_exact(real.capacity() - imaginary.len());
            imaginary.push(im);
        }
    }
    Ok((real, imaginary))
}

pub(super) struct Writer<W: Write + Seek>(ZipWriter<W>);

impl<W: Write + Seek> Writer<W> {
    pub fn new(out: W) -> io::Result<Self> {
        let mut writer = Self(ZipWriter::new(out));
        writer.array("format_version", &[], [VERSION]).map(|()| writer)
    }

    pub fn array<T: AutoSerialize>(
        &mut self,
        name: &str,
        shape: &[usize],
        values: impl IntoIterator<Item = T>,
    ) -> io::Result<()> {
        let is_large = shape.iter().product::<usize>() * size_of::<T>() > 1 << 31;
        let options =
            SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored).large_file(is_large);
        self.0.start_file(format!("{name}.npy"), options)?;
        let shape: Vec<u64> = shape.iter().map(|&side| side as u64).collect();
        let mut out = BufWriter::with_capacity(1 << 16, &mut self.0);
        let mut array = npyz::WriteOptions::new().default_dtype().shape(&shape).writer(&mut out).begin_nd()?;
        array.extend(values)?;
        array.finish()?;
        out.flush()
    }

    pub fn finish(self) -> io::Result<()> {
        Ok(self.0.finish().map(drop)?)
    }
}

/// A two-variable table, in the corner of a square one.
pub(super) fn padded(table: &[f64], columns: usize, side: usize, padding: f64) -> Vec<f64> {
    let mut square = vec![padding; side * side];
    square.chunks_mut(side).zip(table.chunks(columns)).for_each(|(out, row)| out[..columns].copy_from_slice(row));
    square
}

/// Each factor's variables, one after another, without building a lattice's list.
pub(super) fn members(graph: &crate::model::Graph) -> impl Iterator<Item = i64> {
    crate::model::chunks(0..graph.factors(), crate::engine::CHUNK).flat_map(|factors| {
        let mut members = Vec::new();
        graph.for_each_scope(factors, |_, scope| members.extend(scope.iter().map(|&variable| i64::from(variable))));
        members
    })
}
