//! Reading pcap and pcapng files, and writing pcap.

use std::error::Error;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapPacket, PcapReader, PcapWriter};
use pcap_file::pcapng::{Block, PcapNgReader};

/// A frame, and when it was seen.
pub struct Frame {
    pub time: Duration,
    pub bytes: Vec<u8>,
}

enum Format {
    Pcap(PcapReader<BufReader<File>>),
    PcapNg(PcapNgReader<BufReader<File>>),
}

/// A capture of Ethernet frames, of either format.
pub struct Reader {
    path: PathBuf,
    format: Format,
    frames: usize,
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        let format = Self::recognize(path).with_context(|| path.display().to_string())?;
        Ok(Self { path: path.to_owned(), format, frames: 0 })
    }

    fn recognize(path: &Path) -> Result<Format> {
        let mut file = BufReader::new(File::open(path)?);
        Ok(match file.fill_buf()? {
            [0x0A, 0x0D, 0x0D, 0x0A, ..] => {
                Format::PcapNg(PcapNgReader::new(file).map_err(explain)?)
            }
            [0xA1, 0xB2, _, _, ..] | [_, _, 0xB2, 0xA1, ..] => {
                let reader = PcapReader::new(file).map_err(explain)?;
                require_ethernet(reader.header().datalink)?;
                Format::Pcap(reader)
            }
            [0x1F, 0x8B, ..] => bail!("the capture is compressed; run gunzip on it first"),
            [] => bail!("the capture is empty, or was cut short before its header"),
            _ => bail!("this is not a pcap or pcapng capture"),
        })
    }

    /// The next frame, or `None` at the end.
    pub fn next(&mut self) -> Result<Option<Frame>> {
        self.frames += 1;
        let frame = match &mut self.format {
            Format::Pcap(reader) => next_in_pcap(reader),
            Format::PcapNg(reader) => next_in_pcapng(reader),
        };
        frame.with_context(|| format!("{}: frame {}", self.path.display(), self.frames))
    }
}

fn next_in_pcap(reader: &mut PcapReader<BufReader<File>>) -> Result<Option<Frame>> {
    let Some(packet) = reader.next_packet().transpose().map_err(explain)? else { return Ok(None) };
    whole(packet.timestamp(), packet.data(), packet.orig_len()).map(Some)
}

fn next_in_pcapng(reader: &mut PcapNgReader<BufReader<File>>) -> Result<Option<Frame>> {
    while let Some((block, state)) = reader.next_block().transpose().map_err(explain)? {
        let (interface, time, data, length) = match &block {
            Block::EnhancedPacket(p) => (p.interface_id, p.timestamp, &p.data, p.original_len),
            Block::Packet(p) => (p.interface_id.into(), p.timestamp, &p.data, p.original_len),
            Block::SimplePacket(p) => (0, Duration::ZERO, &p.data, p.original_len),
            _ => continue,
        };
        let interface =
            state.interfaces().get(interface as usize).context("its interface is not described")?;
        require_ethernet(interface.linktype)?;
        return whole(time, data, length).map(Some);
    }
    Ok(None)
}

fn whole(time: Duration, data: &[u8], length: u32) -> Result<Frame> {
    let bytes = data.get(..length as usize).with_context(|| {
        format!("the frame is cut short, to {} of its {length} bytes; capture with a larger snap length", data.len())
    })?;
    Ok(Frame { time, bytes: bytes.to_vec() })
}

fn require_ethernet(link: DataLink) -> Result<()> {
    ensure!(link == DataLink::ETHERNET, "the capture is not Ethernet: its link type is {link:?}");
    Ok(())
}

fn explain(error: impl Error + Send + Sync + 'static) -> anyhow::Error {
    let error = anyhow!(error);
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
    match causes.any(|cause| cause.kind() == io::ErrorKind::UnexpectedEof) {
        true => anyhow!("the capture is cut short"),
        false => error.context("the capture is damaged"),
    }
}

/// A pcap file that is being written.
pub struct Writer {
    path: PathBuf,
    file: PcapWriter<BufWriter<File>>,
    pub frames: u64,
}

impl Writer {
    pub fn create(path: PathBuf) -> Result<Self> {
        let create = || anyhow::Ok(PcapWriter::new(BufWriter::new(File::create(&path)?))?);
        let file = create().with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self { path, file, frames: 0 })
    }

    pub fn write(&mut self, time: Duration, frame: &[u8]) -> Result<()> {
        self.frames += 1;
        let time = time.min(Duration::from_secs(u32::MAX.into()));
        let packet = PcapPacket::new(time, frame.len() as u32, frame)?;
        self.file
            .write_packet(&packet)
            .map(drop)
            .with_context(|| format!("cannot write {}", self.path.display()))
    }

    pub fn flush(&mut self) -> Result<()> {
        self.file.flush().with_context(|| format!("cannot write {}", self.path.display()))
    }
}
