//! NumPy's `.npz` archives of arrays.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::sync::Arc;

use npyz::{AutoSerialize, DType, Deserialize, NpyFile, NpyHeader, Order, TypeChar, WriterBuilder};
use num_complex::{Complex32, Complex64};
use zip::write::SimpleFileOptions;
use zip::{ZipArchive, ZipWriter};

use super::pieces::Pieces;
use crate::error::{Error, ErrorKind, Result, fail};
use crate::memory;
use crate::model::{Numbers, Stored};
use crate::watch::Watch;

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
        Ok(Self { archive, watch })
    }

    pub fn has(&self, name: &str) -> bool {
        self.archive.index_for_name(&format!("{name}.npy")).is_some()
    }

    pub fn array(&mut self, name: &str) -> Result<Array> {
        self.entry(name, read_array)
    }

    /// A list of reals, which stays in f32 if it is stored so.
    pub fn numbers(&mut self, name: &str) -> Result<Arc<dyn Numbers>> {
        self.entry(name, |header, source| {
            let &[count] = header.shape() else {
                fail!(Input, "expected an array of one dimension; found the shape {:?}", header.shape())
            };
            if header.dtype() == f32::default_dtype() {
                memory::require(4.0 * count as f64, "the array")?;
                return Ok(Arc::new(Stored::new(in_bulk::<f32>(count as usize, source)?)) as Arc<dyn Numbers>);
            }
            let array = read_array(header, source)?;
            if array.imaginary.iter().any(|&part| part != 0.0) {
                fail!(Input, "expected real numbers, and found complex ones");
            }
            Ok(Arc::new(Stored::new(array.real)))
        })
    }

    fn entry<T>(&mut self, name: &str, read: impl FnOnce(NpyHeader, &mut dyn Read) -> Result<T>) -> Result<T> {
        let read_whole = || {
            let entry = self.archive.by_name(&format!("{name}.npy")).map_err(damaged)?;
            let bytes = entry.size() as f64;
            let mut source = BufReader::with_capacity(1 << 16, self.watch.reader(entry));
            let header = read_header(&mut source)?;
            if header.shape().iter().map(|&side| side as f64).product::<f64>() > bytes {
                return Err(damaged(format!("the shape {:?} is more than the file holds", header.shape())));
            }
            let value = read(header, &mut source)?;
            // The archive's checksum is tested only at the entry's end.
            io::copy(&mut source, &mut io::sink()).map_err(damaged).map(|_| value)
        };
        read_whole().map_err(|error| error.at(name))
    }
}

/// Values in this machine's own form.
fn in_bulk<T: bytemuck::Pod>(count: usize, source: &mut dyn Read) -> Result<Vec<T>> {
    let mut values = bytemuck::zeroed_vec(count);
    // In pieces, between which the watch can stop it.
    let mut pieces = bytemuck::cast_slice_mut::<T, u8>(&mut values).chunks_mut(1 << 20);
    pieces.try_for_each(|piece| source.read_exact(piece)).map_err(damaged).map(|()| values)
}

fn read_array(header: NpyHeader, source: &mut dyn Read) -> Result<Array> {
    let shape: Vec<usize> = header.shape().iter().map(|&side| side as usize).collect();
    let count: f64 = shape.iter().map(|&side| side as f64).product();
    let dtype = header.dtype();
    let order = header.order();
    let kind = if let DType::Plain(plain) = &dtype { Some((plain.type_char(), plain.size_field())) } else { None };
    let parts = if matches!(kind, Some((TypeChar::Complex, _))) { 2.0 } else { 1.0 };
    // An array in Fortran order is copied, a part at a time.
    let copies = if order == Order::Fortran { 1.0 } else { 0.0 };
    memory::require(8.0 * (parts + copies) * count, "the array")?;
    if dtype == f64::default_dtype() && order == Order::C {
        return Ok(Array { shape, real: in_bulk(count as usize, source)?, imaginary: Vec::new() });
    }
    let file = NpyFile::with_header(header, source);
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
fn read_header(source: &mut impl Read) -> Result<NpyHeader> {
    let mut start = [0; 12];
    source.read_exact(&mut start).map_err(damaged)?;
    if start[6] > 1 && start[10..] != [0, 0] {
        return Err(damaged("its header is too long"));
    }
    NpyHeader::from_reader(start.chain(source)).map_err(damaged)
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
    pub fn new(out: W, version: i64) -> io::Result<Self> {
        let mut writer = Self(ZipWriter::new(out));
        writer.array("format_version", &[], [version]).map(|()| writer)
    }

    fn start_entry<T>(&mut self, name: &str, shape: &[usize]) -> io::Result<()> {
        let is_large = shape.iter().product::<usize>() * size_of::<T>() > 1 << 31;
        let options =
            SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored).large_file(is_large);
        Ok(self.0.start_file(format!("{name}.npy"), options)?)
    }

    pub fn array<T: AutoSerialize>(
        &mut self,
        name: &str,
        shape: &[usize],
        values: impl IntoIterator<Item = T>,
    ) -> io::Result<()> {
        self.start_entry::<T>(name, shape)?;
        let mut out = BufWriter::with_capacity(1 << 16, &mut self.0);
        let mut array = begin_array(shape, &mut out)?;
        array.extend(values)?;
        array.finish()?;
        out.flush()
    }

    /// The same in parallel, from the values of each item along the first axis.
    pub fn reals<I: IntoIterator<Item = f64>>(
        &mut self,
        name: &str,
        shape: &[usize],
        pieces: Pieces,
        values: impl Fn(usize) -> I + Sync,
    ) -> io::Result<()> {
        self.start_entry::<f64>(name, shape)?;
        let mut header = Vec::new();
        begin_array::<f64, _>(shape, &mut header)?;
        self.0.write_all(&header)?;
        pieces.write(&mut self.0, |item, out| {
            values(item).into_iter().try_for_each(|value| out.write_all(&value.to_ne_bytes()))
        })
    }

    pub fn finish(self) -> io::Result<()> {
        Ok(self.0.finish().map(drop)?)
    }
}

fn begin_array<T: AutoSerialize, W: Write>(shape: &[usize], out: W) -> io::Result<npyz::NpyWriter<T, W>> {
    let shape: Vec<u64> = shape.iter().map(|&side| side as u64).collect();
    npyz::WriteOptions::new().default_dtype().shape(&shape).writer(out).begin_nd()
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
