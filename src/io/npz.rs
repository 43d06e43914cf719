//! NumPy's `.npz` archives of arrays.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::Arc;

use npyz::{AutoSerialize, DType, Deserialize, NpyFile, NpyHeader, Order, TypeChar, WriterBuilder};
use num_complex::{Complex32, Complex64};
use zip::write::SimpleFileOptions;
use zip::{ZipArchive, ZipWriter};

use super::pieces::Pieces;
use crate::error::{Error, ErrorKind, Result, fail};
use crate::memory;
use crate::model::{Numbers, Stored};
use crate::partition::shared_file::Checksum;
use crate::partition::{Placement, Ranks};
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
    /// The arrays of which only some rows are read.
    selections: Vec<Selection<'a>>,
}

struct Selection<'a> {
    name: &'a str,
    path: &'a Path,
    header: NpyHeader,
    /// Where its values begin in the file.
    start: u64,
    rows: Placement,
}

impl Selection<'_> {
    fn shape(&self) -> Vec<usize> {
        [&[self.rows.count()], &shape_of(&self.header)[1..]].concat()
    }

    fn open(&self) -> io::Result<Box<dyn Read>> {
        let row_bytes =
            self.header.shape()[1..].iter().product::<u64>() * self.header.dtype().num_bytes().unwrap_or(0) as u64;
        let mut source: Box<dyn Read> = Box::new(io::empty());
        for rows in self.rows.numbers(0..self.rows.count()) {
            let mut file = File::open(self.path)?;
            file.seek(SeekFrom::Start(self.start + rows.start as u64 * row_bytes))?;
            source = Box::new(source.chain(file.take(rows.len() as u64 * row_bytes)));
        }
        Ok(source)
    }
}

fn shape_of(header: &NpyHeader) -> Vec<usize> {
    header.shape().iter().map(|&side| side as usize).collect()
}

impl<'a> Reader<'a> {
    pub fn new(file: File, watch: &'a Watch) -> Result<Self> {
        let archive = ZipArchive::new(BufReader::new(file)).map_err(damaged)?;
        watch.monitor.begin("reading", archive.decompressed_size().unwrap_or(0) as usize);
        Ok(Self { archive, watch, selections: Vec::new() })
    }

    pub fn has(&self, name: &str) -> bool {
        self.archive.index_for_name(&format!("{name}.npy")).is_some()
    }

    /// An array's header, and where its values begin in the file, unless it is compressed.
    fn locate(&mut self, name: &str) -> Result<(NpyHeader, Option<u64>)> {
        let entry = self.archive.by_name(&format!("{name}.npy")).map_err(damaged)?;
        let start = entry.data_start().filter(|_| entry.compression() == zip::CompressionMethod::Stored);
        let bytes = entry.size();
        let mut rest = entry.take(bytes);
        let header = read_header(&mut rest)?;
        if header.shape().iter().map(|&side| side as f64).product::<f64>() > bytes as f64 {
            return Err(damaged(format!("the shape {:?} is more than the file holds", header.shape())));
        }
        Ok((header, start.map(|start| start + bytes - rest.limit())))
    }

    pub fn shape(&mut self, name: &str) -> Result<Vec<usize>> {
        self.locate(name).map(|(header, _)| shape_of(&header)).map_err(|error| error.at(name))
    }

    /// From now on the array has only these of its `total` rows. Returns whether they can be read without the rest.
    pub fn select(&mut self, name: &'a str, rows: &Placement, total: usize, path: &'a Path) -> Result<bool> {
        let (header, start) = self.locate(name).map_err(|error| error.at(name))?;
        let has_rows = header.order() == Order::C && header.shape().first() == Some(&(total as u64));
        let Some(start) = start.filter(|_| has_rows) else { return Ok(false) };
        self.selections.push(Selection { name, path, header, start, rows: rows.clone() });
        Ok(true)
    }

    pub fn array(&mut self, name: &str) -> Result<Array> {
        self.entry(name, read_array)
    }

    /// A list of reals, which stays in f32 if it is stored so.
    pub fn numbers(&mut self, name: &str) -> Result<Arc<dyn Numbers>> {
        self.entry(name, |header, shape, source| {
            let [count] = shape[..] else {
                fail!(Input, "expected an array of one dimension; found the shape {:?}", header.shape())
            };
            if header.dtype() == f32::default_dtype() {
                memory::require(4.0 * count as f64, "the array")?;
                return Ok(Arc::new(Stored::new(in_bulk::<f32>(count, source)?)) as Arc<dyn Numbers>);
            }
            let array = read_array(header, shape, source)?;
            if array.imaginary.iter().any(|&part| part != 0.0) {
                fail!(Input, "expected real numbers, and found complex ones");
            }
            Ok(Arc::new(Stored::new(array.real)))
        })
    }

    fn entry<T>(
        &mut self,
        name: &str,
        read: impl FnOnce(NpyHeader, Vec<usize>, &mut dyn Read) -> Result<T>,
    ) -> Result<T> {
        let attempt = || {
            if let Some(selection) = self.selections.iter().find(|selection| selection.name == name) {
                let mut source =
                    BufReader::with_capacity(1 << 16, self.watch.reader(selection.open().map_err(damaged)?));
                return read(selection.header.clone(), selection.shape(), &mut source);
            }
            let shape = shape_of(&self.locate(name)?.0);
            let entry = self.archive.by_name(&format!("{name}.npy")).map_err(damaged)?;
            let mut source = BufReader::with_capacity(1 << 16, self.watch.reader(entry));
            let value = read(read_header(&mut source)?, shape, &mut source)?;
            // The archive's checksum is tested only at the entry's end.
            io::copy(&mut source, &mut io::sink()).map_err(damaged).map(|_| value)
        };
        attempt().map_err(|error| error.at(name))
    }
}

/// Tests the checksums of the arrays that are not compressed, since no rank has read one whole.
pub(super) fn verify_together(path: &Path, ranks: Ranks, watch: &Watch) -> Result<()> {
    let own_pieces = || {
        let open = || File::open(path).map_err(damaged);
        let mut archive = ZipArchive::new(BufReader::new(open()?)).map_err(damaged)?;
        let mut pieces = Vec::new();
        for number in 0..archive.len() {
            watch.check_after_grace()?;
            let entry = archive.by_index_raw(number).map_err(damaged)?;
            if let Some(start) = entry.data_start().filter(|_| entry.compression() == zip::CompressionMethod::Stored) {
                let bytes = start..start.saturating_add(entry.size());
                pieces.push((Checksum::of_piece(&open()?, bytes, ranks).map_err(damaged)?, entry.crc32()));
            }
        }
        Ok(pieces)
    };
    let holds = |(own, expected): (Checksum, u32)| ranks.reduce(own, Checksum::then).crc() == expected;
    if ranks.agree(own_pieces())?.into_iter().all(holds) { Ok(()) } else { Err(damaged("a checksum is wrong")) }
}

/// Values in this machine's own form.
fn in_bulk<T: bytemuck::Pod>(count: usize, source: &mut dyn Read) -> Result<Vec<T>> {
    let mut values = bytemuck::zeroed_vec(count);
    // In pieces, between which the watch can stop it.
    let mut pieces = bytemuck::cast_slice_mut::<T, u8>(&mut values).chunks_mut(1 << 20);
    pieces.try_for_each(|piece| source.read_exact(piece)).map_err(damaged).map(|()| values)
}

/// `shape` is the header's, or has fewer rows.
fn read_array(header: NpyHeader, shape: Vec<usize>, source: &mut dyn Read) -> Result<Array> {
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
    let file = (NpyFile::with_header(header, source), count as usize);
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
    (file, count): (NpyFile<impl Read>, usize),
    widen: impl Fn(T) -> (f64, Option<f64>),
) -> Result<(Vec<f64>, Vec<f64>)> {
    let mut real = Vec::with_capacity(count);
    let mut imaginary = Vec::new();
    for value in file.data::<T>().map_err(damaged)?.take(count) {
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

    /// Writes an array of reals in parallel, from the values of each item along the first axis.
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
