//! One file, of which each rank reads or writes its own pieces.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;

use bytemuck::{Pod, Zeroable};
use crc32fast::Hasher;

use super::Ranks;
use crate::atomic::{self, Replacement};
use crate::error::{Error, Result};

/// The CRC-32 of some bytes, and their number.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Checksum {
    crc: u64,
    length: u64,
}

impl Checksum {
    pub fn of(bytes: &[u8]) -> Self {
        Self { crc: crc32fast::hash(bytes).into(), length: bytes.len() as u64 }
    }

    /// The checksum of this piece followed by `other`.
    pub fn then(self, other: Self) -> Self {
        let mut hasher = Hasher::new_with_initial_len(self.crc(), self.length);
        hasher.combine(&Hasher::new_with_initial_len(other.crc(), other.length));
        Self { crc: hasher.finalize().into(), length: self.length + other.length }
    }

    /// Leaves room for other ranks' bytes. The checksums of all, each up to the same end, then add up bit by bit.
    fn up_to(self, end: u64) -> Self {
        self.then(Self { crc: 0, length: end - self.length })
    }

    pub fn crc(self) -> u32 {
        self.crc as u32
    }

    /// The checksum of the rank's piece of these bytes. The pieces of all ranks in turn are the whole.
    pub fn of_piece(mut file: &File, bytes: Range<u64>, ranks: Ranks) -> io::Result<Self> {
        let size = (bytes.end - bytes.start).div_ceil(ranks.count() as u64);
        let start = bytes.end.min(bytes.start + ranks.own() as u64 * size);
        file.seek(SeekFrom::Start(start))?;
        let mut piece = flate2::CrcReader::new(file.take(size.min(bytes.end - start)));
        let length = io::copy(&mut io::BufReader::with_capacity(1 << 16, &mut piece), &mut io::sink())?;
        Ok(Self { crc: piece.crc().sum().into(), length })
    }
}

/// No page or block of a file system is larger, so two ranks that write different ones cannot spoil each other's bytes.
const BLOCK_BYTES: u64 = 1 << 20;

/// Some bytes, and where they start in the file.
type Piece = (u64, Vec<u8>);

/// Writes `length` bytes and then their CRC-32. Each rank gives its pieces in order, and all get the same outcome.
///
/// A network file system writes whole pages from a client's cache, with no lock. So a rank writes only the blocks that
/// it fills, and the first rank writes the rest once the others have closed the file. The file has a new name each
/// time, and is read back before it replaces the last one.
pub(crate) fn write(path: &Path, length: u64, pieces: impl Iterator<Item = Piece>, ranks: Ranks) -> Result<()> {
    let agreed = |outcome: io::Result<()>| ranks.agree(outcome.map_err(|cause| Error::io(path, "write", cause)));
    let mut replacement = None;
    let mut begin = || {
        atomic::remove_leftovers(path);
        replacement.insert(Replacement::begin(path)?).file().set_len(length)
    };
    agreed(if ranks.is_first() { begin() } else { Ok(()) })?;
    let name = replacement.as_ref().map_or_else(|| ranks.receive(0), Replacement::name);
    if ranks.is_first() {
        ranks.tell_all(&name);
    }
    let open = || {
        let unseen = |cause| io::Error::other(format!("{cause}; every rank must see the same folder"));
        File::options().read(true).write(true).open(atomic::beside(path, &name)).map_err(unseen)
    };

    let mut fragments = Vec::new();
    let mut own = Checksum::default();
    agreed(open().and_then(|file| write_blocks(&file, pieces, &mut fragments, &mut own)))?;
    let crc = ranks.reduce(own.up_to(length).crc(), |a, b| a ^ b);
    let finish = |mut fragments: Vec<Piece>| {
        fragments.extend(ranks.others().flat_map(|rank| ranks.receive::<Vec<Piece>>(rank)));
        fragments.push((length, crc.to_le_bytes().into()));
        write_fragments(&open()?, fragments)
    };
    if !ranks.is_first() {
        ranks.send(0, &fragments);
    }
    agreed(if ranks.is_first() { finish(fragments) } else { Ok(()) })?;

    let mut found = Checksum::default();
    agreed(open().and_then(|file| Checksum::of_piece(&file, 0..length, ranks)).map(|piece| found = piece))?;
    let is_whole = ranks.reduce(found, Checksum::then).crc() == crc;
    agreed(if is_whole { Ok(()) } else { Err(io::Error::other("it did not read back as it was written")) })?;
    agreed(replacement.map_or(Ok(()), Replacement::commit))
}

/// Writes the blocks that these pieces fill, and leaves the rest in `fragments`. All go into `checksum`.
fn write_blocks(
    mut file: &File,
    pieces: impl Iterator<Item = Piece>,
    fragments: &mut Vec<Piece>,
    checksum: &mut Checksum,
) -> io::Result<()> {
    let mut pending: Piece = (0, Vec::new());
    for (start, bytes) in pieces {
        if start != checksum.length {
            *checksum = checksum.up_to(start);
            fragments.push(std::mem::replace(&mut pending, (start, Vec::new())));
        }
        *checksum = checksum.then(Checksum::of(&bytes));
        pending.1.extend(bytes);
        let blocks = pending.0.next_multiple_of(BLOCK_BYTES)..checksum.length / BLOCK_BYTES * BLOCK_BYTES;
        if !blocks.is_empty() {
            let tail = pending.1.split_off((blocks.end - pending.0) as usize);
            let (head, whole) = pending.1.split_at((blocks.start - pending.0) as usize);
            file.seek(SeekFrom::Start(blocks.start))?;
            file.write_all(whole)?;
            fragments.extend((!head.is_empty()).then(|| (pending.0, head.to_vec())));
            pending = (blocks.end, tail);
        }
    }
    fragments.push(pending);
    file.sync_all()
}

fn write_fragments(file: &File, mut fragments: Vec<Piece>) -> io::Result<()> {
    fragments.sort_by_key(|fragment| fragment.0);
    let mut out = BufWriter::with_capacity(BLOCK_BYTES as usize, file);
    let mut end = 0;
    for (start, bytes) in fragments.into_iter().filter(|fragment| !fragment.1.is_empty()) {
        if start != end {
            out.seek(SeekFrom::Start(start))?;
        }
        out.write_all(&bytes)?;
        end = start + bytes.len() as u64;
    }
    out.flush().and_then(|()| file.sync_all())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rank_writes_only_the_blocks_that_it_fills() {
        let file = tempfile::tempfile().unwrap();
        let block = BLOCK_BYTES as usize;
        let pieces = [(10, vec![1; block]), (10 + BLOCK_BYTES, vec![1; block]), (3 * BLOCK_BYTES + 5, vec![1; 7])];
        let mut fragments = Vec::new();
        write_blocks(&file, pieces.into_iter(), &mut fragments, &mut Checksum::default()).unwrap();
        let spans = fragments.iter().map(|(start, bytes)| (*start, bytes.len())).filter(|span| span.1 > 0);
        assert_eq!(Vec::from_iter(spans), [(10, block - 10), (2 * BLOCK_BYTES, 10), (3 * BLOCK_BYTES + 5, 7)]);
        let mut written = Vec::new();
        (&file).rewind().and_then(|()| (&file).read_to_end(&mut written)).unwrap();
        assert!(written == [vec![0; block], vec![1; block]].concat());
    }

    #[test]
    fn bytes_that_change_on_the_way_to_the_disk_leave_the_last_file_whole() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("run.ckpt");
        std::fs::write(&path, "old").unwrap();
        let spoil = |_: &Piece| {
            let mut files = folder.path().read_dir().unwrap().map(|entry| entry.unwrap().path());
            File::options().write(true).open(files.find(|own| *own != path).unwrap()).unwrap().write_all(&[0]).unwrap();
        };
        let pieces = [(0, vec![1; BLOCK_BYTES as usize]), (BLOCK_BYTES, vec![1])].into_iter().inspect(spoil);
        let error = write(&path, BLOCK_BYTES + 1, pieces, Ranks::default()).unwrap_err();
        assert!(error.to_string().contains("did not read back"), "{error}");
        assert_eq!(std::fs::read_to_string(&path).unwrap(), "old");
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
}
