//! Has GoBGP originate SR policies, which only its gRPC API can. The requests are written from
//! its `api/*.proto` in the protobuf wire format, and curl carries them.

use seam_testkit::process;

use super::address;
use crate::lab::Lab;
use crate::peers::raw::hex;

/// A candidate path for the border.
pub struct Candidate<'a> {
    pub distinguisher: u64,
    pub endpoint: &'a str,
    pub preference: u64,
    /// A label or a SID.
    pub binding_sid: &'a str,
    /// The weight and the labels or SIDs of each.
    pub lists: &'a [(u64, &'a [&'a str])],
    pub explicit_null: Option<u64>,
}

impl Candidate<'_> {
    /// Has GoBGP `n` announce it with color 1.
    pub fn announce(&self, lab: &Lab, n: u8) {
        call(lab, n, "AddPath", &bytes(3, &self.path()));
    }

    pub fn withdraw(&self, lab: &Lab, n: u8) {
        call(lab, n, "DeletePath", &bytes(4, &self.path()));
    }

    fn path(&self) -> Vec<u8> {
        let endpoint = hex(&address(self.endpoint));
        let (afi, bits) = if endpoint.len() == 4 { (1, 96) } else { (2, 192) };
        let nlri =
            [number(1, bits), number(2, self.distinguisher), number(3, 1), bytes(4, &endpoint)];
        let target = [number(1, 1), number(2, 2), bytes(3, b"10.0.0.4")];
        let tunnel = [number(1, 15), self.sub_tlvs()].concat();
        [
            any(1, "SRPolicyNLRI", &nlri),
            any(2, "OriginAttribute", &[]),
            any(
                2,
                "NextHopAttribute",
                &[bytes(1, if afi == 1 { b"10.0.0.100" } else { b"fc00:0:64::1" })],
            ),
            any(
                2,
                "ExtendedCommunitiesAttribute",
                &[any(1, "IPv4AddressSpecificExtended", &target)],
            ),
            any(2, "TunnelEncapAttribute", &[bytes(1, &tunnel)]),
            bytes(9, &[number(1, afi), number(2, 73)].concat()),
        ]
        .concat()
    }

    fn sub_tlvs(&self) -> Vec<u8> {
        let label = self.binding_sid.parse().map(|label: u32| label.to_be_bytes().to_vec());
        let binding = bytes(3, &label.unwrap_or_else(|_| hex(&address(self.binding_sid))));
        let mut sub_tlvs = vec![
            any(2, "TunnelEncapSubTLVSRPreference", &[number(2, self.preference)]),
            any(2, "TunnelEncapSubTLVSRBindingSID", &[any(1, "SRBindingSID", &[binding])]),
            any(2, "TunnelEncapSubTLVSRPriority", &[number(1, 10)]),
            any(2, "TunnelEncapSubTLVSRCandidatePathName", &[bytes(1, b"from-gobgp")]),
        ];
        sub_tlvs.extend(
            self.explicit_null.map(|it| any(2, "TunnelEncapSubTLVSRENLP", &[number(2, it)])),
        );
        for (weight, segments) in self.lists {
            let segment = |sid: &&str| match sid.parse::<u64>() {
                Ok(label) => any(2, "SegmentTypeA", &[bytes(1, &[]), number(2, label << 12)]),
                Err(_) => any(2, "SegmentTypeB", &[bytes(1, &[]), bytes(2, &hex(&address(sid)))]),
            };
            let list = [bytes(1, &number(2, *weight)), segments.iter().flat_map(segment).collect()];
            sub_tlvs.push(any(2, "TunnelEncapSubTLVSRSegmentList", &list));
        }
        sub_tlvs.concat()
    }
}

fn varint(value: u64) -> Vec<u8> {
    match value {
        ..0x80 => vec![value as u8],
        _ => [vec![value as u8 | 0x80], varint(value >> 7)].concat(),
    }
}

fn number(field: u64, value: u64) -> Vec<u8> {
    [varint(field << 3), varint(value)].concat()
}

fn bytes(field: u64, value: &[u8]) -> Vec<u8> {
    [varint(field << 3 | 2), varint(value.len() as u64), value.to_vec()].concat()
}

/// A field of type `google.protobuf.Any`.
fn any(field: u64, name: &str, fields: &[Vec<u8>]) -> Vec<u8> {
    let type_url = format!("type.googleapis.com/apipb.{name}");
    bytes(field, &[bytes(1, type_url.as_bytes()), bytes(2, &fields.concat())].concat())
}

fn call(lab: &Lab, n: u8, method: &str, request: &[u8]) {
    let file = lab.file("request");
    std::fs::write(&file, [&[0][..], &(request.len() as u32).to_be_bytes(), request].concat())
        .unwrap();
    let mut curl = lab.router.command("curl");
    curl.args(["-sS", "--noproxy", "*", "--http2-prior-knowledge", "-D-", "-o/dev/null"]);
    curl.args(["-HContent-Type: application/grpc", "-HTE: trailers", "--data-binary"]);
    curl.arg(format!("@{}", file.display()))
        .arg(format!("http://127.0.0.{n}:50051/apipb.GobgpApi/{method}"));
    let headers = process::stdout(&mut curl);
    assert!(headers.contains("grpc-status: 0"), "{headers}");
}
