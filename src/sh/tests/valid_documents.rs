//! Whatever can be stored, by import or by LDAP, is served as a valid document.

use fastrand::Rng;

use super::harness::*;

const IFC: &str = "<InitialFilterCriteria><Priority>1</Priority><TriggerPoint><ConditionTypeCNF>1</ConditionTypeCNF>\
    <SPT><Group>0</Group><SIPHeader><Header>To</Header></SIPHeader><Extension><RegistrationType>2</RegistrationType>\
    </Extension></SPT></TriggerPoint><ApplicationServer><ServerName>sip:as2.ims.example.org;lr</ServerName><Extension>\
    <IncludeRegisterRequest></IncludeRegisterRequest><Extension><Later></Later></Extension></Extension>\
    </ApplicationServer></InitialFilterCriteria>";
const CSG: &str = "<UserCSGInformation><CSGId>AAAAAA==</CSGId><Extension><CMI>0</CMI></Extension></UserCSGInformation>";
const ZONE: &str = "<LocalTimeZone><TimeZone>+4</TimeZone><DaylightSavingTime>1</DaylightSavingTime></LocalTimeZone>";
const TEXT_PIECES: &str =
    "sip:|aaa://|tel:|host|:5060|;lr|@|%|%41|#|?|/|//|:|[|]|[::1]|.|1| |é|<|&|]]>|\0|\u{FFFF}|\r\n";
const XML_PIECES: &str = "x|7|-| |%|<Extension/>|<Extension>x</Extension>|<Vendor/>|<v:a xmlns:v='urn:v'>x</v:a>|\
    <Sh-Data>x</Sh-Data>|<!-- c -->|<RegistrationType>0</RegistrationType>|<RATtype>-1</RATtype>|<CMI>1</CMI>|\
    <a xmlns:i='http://www.w3.org/2001/XMLSchema-instance' i:type='none'/>|<";

fn piece(random: &mut Rng, pieces: &'static str) -> &'static str {
    random.choice(pieces.split('|').collect::<Vec<_>>()).unwrap()
}

fn text(random: &mut Rng) -> String {
    (0..random.usize(1..5)).map(|_| piece(random, TEXT_PIECES)).collect()
}

fn maybe<T>(random: &mut Rng, make: impl FnOnce(&mut Rng) -> T) -> Option<T> {
    random.bool().then(|| make(random))
}

/// Valid XML with up to two additions: an attribute, or something next to a tag.
fn damaged(random: &mut Rng, valid: &str) -> String {
    let mut xml = valid.to_owned();
    for _ in 0..random.usize(..3) {
        let (at, _) = random.choice(xml.match_indices(['<', '>']).collect::<Vec<_>>()).unwrap();
        match (&xml[at..=at], random.u8(..5)) {
            (">", 0) => xml.insert_str(at, " id='1'"),
            (">", _) => xml.insert_str(at + 1, piece(random, XML_PIECES)),
            _ => xml.insert_str(at, piece(random, XML_PIECES)),
        }
    }
    xml
}

fn locations() -> [String; 3] {
    let (node, plmn) = ("<VLRNumber><Address>kVFV</Address></VLRNumber>", "<VisitedPLMNID>00101</VisitedPLMNID>");
    [
        ("CS", format!("{node}<Extension>{CSG}{}</Extension>", extended(2, ZONE))),
        ("PS", format!("<Extension>{CSG}<Extension>{plmn}{ZONE}<RATtype>1000</RATtype></Extension></Extension>")),
        ("EPS", format!("<MMEName>mme</MMEName>{CSG}<Extension>{plmn}{ZONE}<Extension></Extension></Extension>")),
    ]
    .map(|(node, content)| format!("<{node}LocationInformation>{content}</{node}LocationInformation>"))
}

/// The directory checks no value beyond its LDAP syntax, so this covers all that an import can store too.
fn any_subscriber(random: &mut Rng) -> Subscriber {
    let mut subscriber = Subscriber::default();
    let mut device = Device { impi: text(random), msisdn: BOB_NUMBER.parse().ok(), ..Device::default() };
    let mut public = PublicProfile::new(BOB.parse().unwrap());
    let (charging, sms, reference) = (&mut subscriber.charging, &mut device.sms, &mut device.reference_location);
    let texts = [&mut charging.primary_event, &mut charging.secondary_event, &mut subscriber.scscf, &mut public.trace]
        .into_iter()
        .chain([&mut charging.primary_collection, &mut charging.secondary_collection, &mut sms.ip_sm_gw])
        .chain([&mut device.imsi, &mut device.imeisv, &mut device.ipv6_prefix, &mut device.ipv6_interface_id])
        .chain([&mut device.stn_sr, &mut device.csrn, &mut reference.access_type, &mut reference.access_value]);
    texts.for_each(|field| *field = maybe(random, text));
    sms.service_centre = maybe(random, |random| "1".repeat(random.usize(19..23)));
    let times = "2026-01-05T10:00:00.5+01:00|2026-01-05 10:00Z|-000001-01-01T00:00:00Z|yesterday";
    device.tads.last_activity = maybe(random, |random| piece(random, times).to_owned());
    device.tads.rat_type = maybe(random, |random| random.i32(..));
    for flag in [&mut device.srvcc_capable, &mut device.eps.reachable, &mut device.ps.reachable, &mut public.active] {
        *flag = maybe(random, Rng::bool);
    }
    let stored = [&mut device.cs.location, &mut device.ps.location, &mut device.eps.location];
    stored.into_iter().zip(locations()).for_each(|(field, valid)| *field = Some(damaged(random, &valid)));
    device.additional_msisdns.extend(maybe(random, |_| "3".parse().unwrap()));
    public.priority_level = maybe(random, |random| random.u8(..7));
    public.ifcs = vec![damaged(random, IFC), damaged(random, IFC)];
    public.dsai.push(Dsai { tag: "voicemail".into(), active: random.bool(), ifc_priorities: Vec::new() });
    public
        .extended_priority
        .extend(maybe(random, |random| ExtendedPriority { namespace: text(random), level: text(random) }));
    public.repository_data.push(RepositoryData {
        service: MMTEL.into(),
        sequence: random.u16(..),
        data: "<a/>".into(),
    });
    let psi = PublicProfile { uri: PSI.parse().unwrap(), kind: IdentityKind::Psi, ..public.clone() };
    let kind = if random.bool() { IdentityKind::WildcardedPsi } else { IdentityKind::WildcardedImpu };
    let rooms = PublicProfile { uri: "sip:room-![0-9#]!@ims.example.org".parse().unwrap(), kind, ..public.clone() };
    // Two spellings of one identity read as the same identity twice.
    subscriber.public_identities = vec![public, psi, rooms.clone(), rooms];
    let others =
        [format!("sip:{}@{}", text(random), text(random)), format!("sip:{}@h", text(random)), "tel:#21#".into()];
    subscriber.public_identities.extend(others.iter().filter_map(|uri| uri.parse().ok()).map(PublicProfile::new));
    subscriber.private_identities.push(device);
    subscriber
}

/// Asks for the elements that come only on request.
fn whole_location() -> Vec<Avp> {
    vec![sh::LOCAL_TIME_ZONE_INDICATION.u32(1), sh::UDR_FLAGS.u32(0x3)]
}

/// [`Received::content`] checks each document.
#[test]
fn every_answer_and_notification_is_valid() {
    let (mut random, mut hss) = (Rng::with_seed(13), Hss::new());
    let mut served = [0; 4];
    let more = [client::features(Features::all()), sh::SEND_DATA_INDICATION.u32(1), sh::REQUESTED_NODES.u32(3)];
    let keys = [every_key(), more.to_vec(), whole_location()].concat();
    for _ in 0..150 {
        hss.subscribers = vec![any_subscriber(&mut random)];
        let user =
            piece(&mut random, "sip:bob@ims.example.org|sip:conference@ims.example.org|sip:room-1@ims.example.org");
        let (mut pulled, mut subscriptions) = (Vec::new(), Vec::new());
        for number in Reference::ALL.iter().map(|reference| reference.number()) {
            if hss.pull(user, number, &keys).result() == OK {
                pulled.push(reference(number));
            }
            hss.subscribe(user, number, &keys).content();
            subscriptions.extend(hss.plan.take().into_iter().flat_map(|plan| plan.keys));
        }
        let all_at_once = hss.pull(user, 10, &[&pulled[..], &keys, &[set(0), set(1), set(2)]].concat());
        let packet_switched = [sh::REQUESTED_DOMAIN.u32(1), sh::CURRENT_LOCATION.u32(0), sh::REQUESTED_NODES.u32(3)];
        let by_number = hss.pull(BOB_NUMBER, 14, &[packet_switched.to_vec(), whole_location()].concat());
        let documents = [all_at_once.content(), by_number.content()].map(Option::unwrap_or_default).concat();
        for (count, name) in served.iter_mut().zip(["<SPT>", "<VLRNumber>", "<RATtype>1000", "<MMEName>"]) {
            *count += usize::from(documents.contains(name));
        }
        for subscribers in [vec![any_subscriber(&mut random)], Vec::new()] {
            hss.subscribers = subscribers;
            subscriptions.iter().for_each(|key| assert!(hss.push(key).content().is_some()));
        }
    }
    assert!(served.iter().all(|&count| count > 10), "leaving everything out would be valid too: {served:?}");
}

#[test]
fn import_refuses_exactly_the_names_and_xml_that_would_be_left_out() {
    let (mut random, mut hss) = (Rng::with_seed(14), Hss::new());
    let bob = hss.subscribers[1].clone();
    for round in 0..900 {
        hss.subscribers = vec![bob.clone()];
        let (number, name) = [(12, "SCSCFName"), (13, "Priority"), (14, "Address")][round % 3];
        match number {
            12 => hss.subscribers[0].scscf = Some(format!("s{}", text(&mut random).replace(['\0', '\u{FFFF}'], ""))),
            13 => hss.public(BOB).ifcs = vec![damaged(&mut random, IFC)],
            _ => hss.device("bob").cs.location = Some(damaged(&mut random, &locations()[0])),
        }
        // An addition to its ServerName makes a valid iFC that of another server.
        let server = hss.public(BOB).ifcs.first().and_then(|ifc| Ifc::parse(ifc).ok()).map(|ifc| ifc.server_name);
        let keys = [
            sh::SERVER_NAME.text(&server.unwrap_or_default()),
            sh::REQUESTED_DOMAIN.u32(0),
            sh::CURRENT_LOCATION.u32(0),
        ];
        let is_served = hss.pull(BOB, number, &keys).content().is_some_and(|content| content.contains(name));
        assert_eq!(validate(&mut hss.subscribers[0].clone()).is_ok(), is_served, "{:?}", hss.subscribers[0]);
    }
}

#[test]
fn what_the_schema_allows_in_an_extension_is_served_as_stored() {
    let mut hss = Hss::new();
    let [cs, ps, eps] = locations();
    hss.public(BOB).ifcs = vec![IFC.into()];
    let device = hss.device("bob");
    [device.cs.location, device.ps.location, device.eps.location] = [&cs, &ps, &eps].map(|xml| Some(xml.clone()));
    assert_eq!(hss.pull(BOB, 13, &[server("as2")]).content(), Some(&*ims_data(0, &format!("<IFCs>{IFC}</IFCs>"))));
    for (domain, expected) in [(0, cs), (1, ps + &extended(4, &eps))] {
        let keys = [sh::REQUESTED_DOMAIN.u32(domain), sh::CURRENT_LOCATION.u32(0), sh::REQUESTED_NODES.u32(3)];
        assert_eq!(hss.pull(BOB, 14, &[keys.to_vec(), whole_location()].concat()).content(), Some(&*expected));
    }
}

#[test]
fn without_a_primary_charging_function_the_secondary_is_served_as_primary() {
    let mut hss = Hss::new();
    hss.subscribers[0].charging = Default::default();
    hss.subscribers[0].charging.secondary_event = Some("aaa://ocs2:3868;transport=tcp".into());
    assert_eq!(hss.pull(ALICE, 16, &[]).texts("PrimaryEventChargingFunctionName"), ["aaa://ocs2:3868;transport=tcp"]);
    hss.subscribers[0].charging.primary_collection = Some("aaa://cdf1".into());
    assert_eq!(hss.pull(ALICE, 16, &[]).texts("SecondaryEventChargingFunctionName"), ["aaa://ocs2:3868;transport=tcp"]);
}

#[test]
fn an_identity_is_escaped_in_the_document_but_not_in_its_stored_digest() {
    let mut hss = Hss::new();
    hss.public(BOB).uri = "tel:#21#".parse().unwrap();
    let key = hss.subscription("tel:%2321%23", 10, &[set(3)]);
    assert_eq!(hss.push(&key).texts("IMSPublicIdentity"), ["tel:%2321%23"]);
    let unescaped = crate::support::digest::digest([&b"<IMSPublicIdentity>tel:#21#</IMSPublicIdentity>"[..]]);
    assert_eq!(hss.snapshot(&key).digest(), unescaped);
}
