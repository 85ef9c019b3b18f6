//! The Diameter messages of a trace as a pcap file. Each is one of Wireshark's "exported PDUs", so no TCP is made up.

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::BufMut;

use super::event::{Direction, Event};

const LINKTYPE_WIRESHARK_UPPER_PDU: u32 = 252;
/// Wireshark reads no longer packet.
const SNAP_LENGTH: usize = 256 << 10;
/// The rest is for the tags.
pub const MAX_FRAME_BYTES: usize = SNAP_LENGTH - 128;

const TAG_END: u16 = 0;
const TAG_DISSECTOR: u16 = 12;
const TAG_SOURCE_IPV4: u16 = 20;
const TAG_DESTINATION_IPV4: u16 = 21;

/// Wireshark needs addresses to pair requests with answers. Each host gets one from RFC 2544's 198.18.0.0/15.
pub fn capture(events: &[Event]) -> Vec<u8> {
    let mut file = Vec::new();
    // The magic number, version 2.4, and two unused fields.
    for word in [0xa1b2_c3d4, 0x0002_0004, 0, 0, SNAP_LENGTH as u32, LINKTYPE_WIRESHARK_UPPER_PDU] {
        file.put_u32(word);
    }
    let (mut events, mut hosts) = (Vec::from_iter(events), Vec::<&str>::new());
    events.sort_by_key(|event| event.at_micros);
    for event in events {
        let Some(Ok(frame)) = event.frame.as_ref().map(|frame| BASE64_STANDARD.decode(frame)) else { continue };
        let [front_end, peer] = [&event.front_end, &event.peer].map(|name| {
            let place = hosts.iter().position(|host| host == name).unwrap_or_else(|| {
                hosts.push(name);
                hosts.len() - 1
            });
            (u32::from_be_bytes([198, 18, 0, 1]) + place as u32).to_be_bytes()
        });
        let (from, to) = if event.direction == Direction::Sent { (front_end, peer) } else { (peer, front_end) };
        let mut packet = Vec::new();
        let tags: [(u16, &[u8]); 4] =
            [(TAG_DISSECTOR, b"diameter"), (TAG_SOURCE_IPV4, &from), (TAG_DESTINATION_IPV4, &to), (TAG_END, &[])];
        for (tag, value) in tags {
            packet.put_u16(tag);
            packet.put_u16(value.len() as u16);
            packet.put_slice(value);
        }
        packet.put_slice(&frame);
        let (seconds, micros) = (event.at_micros / 1_000_000, event.at_micros % 1_000_000);
        for word in [seconds as u32, micros as u32, packet.len() as u32, packet.len() as u32] {
            file.put_u32(word);
        }
        file.extend(packet);
    }
    file
}
