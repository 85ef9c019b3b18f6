//! A checker for Sh-Data, written from the tables of TS 29.328 Annex D. It shares no code with the product's grammar.

use std::collections::HashMap;
use std::sync::LazyLock;

use regex::Regex;

use crate::xml::{self, Element};

/// Each line is a type, and its children as a regular expression. `name=type` gives a child's type, and a child
/// without one has the type of its own name. `E=type` is an optional `Extension`, and `~` any foreign elements.
///
/// ServiceData is transparent: it is sent as it was stored, even if it is not the one element of Annex D.
const COMPLEX_TYPES: &str = "
Sh-Data: PublicIdentifiers=ids? RepositoryData* Sh-IMS-Data? CSLocationInformation? PSLocationInformation? \
    CSUserState=0..3? PSUserState=0..6? E=data1
data1: RegisteredIdentities=ids? ImplicitIdentities=ids? AllIdentities=ids? AliasIdentities=ids? E=data2
data2: DeletedIdentities=ids? E=data3
data3: TADSinformation? E=data4
data4: EPSUserState=0..6? EPSLocationInformation? E=data5
data5: IMSI=text? TWANLocationInformation? IMSPrivateUserIdentity=text* E=data6
data6: IMEISV=text? E=data7
data7: Sh-5GSLocationInformation? Sh-5GSUserState=0..6?
TWANLocationInformation: TWAN-SSID=text? TWAN-BSSID=text? TWAN-PLMNID=5-6? CivicAddress=text* TWANOperatorName=text? \
    LocalTimeZone? LogicalAccessID=text? E=any ~
Sh-5GSLocationInformation: NRCellGlobalId=14-15? E-UTRANCellGlobalId=12-12? TrackingAreaId=8-8? \
    GeographicalInformation=12-12? AMFAddress=text? SMSFAddress=text? AgeOfLocationInformation=0..32767? \
    VisitedPLMNID=5-6? LocalTimeZone? RATtype=int? E=any
ids: IMSPublicIdentity=uri* MSISDN=text* E=ids1
ids1: IdentityType=0..3? WildcardedPSI=uri? E=ids2
ids2: WildcardedIMPU=uri? E=ids3
ids3: ExtendedMSISDN* E=ids4
ids4: EnhancedIMSPublicIdentifiers*
EnhancedIMSPublicIdentifiers: IMSPublicIdentity=uri IdentityType=0..3
ExtendedMSISDN: MSISDN=text MSISDNType=0..1
RepositoryData: ServiceIndication=text SequenceNumber=0..65535 ServiceData=transparent?
Sh-IMS-Data: SCSCFName=uri? IFCs? IMSUserState=0..3? ChargingInformation? E=ims1
ims1: PSIActivation=0..1? E=ims2
ims2: DSAI* E=ims3
ims3: ServiceLevelTraceInfo=text? IPv4Address=text? IPv6Prefix=text? IPv6InterfaceIdentifier=text? \
    ServicePriorityLevel=0..4? UEReachabilityForIP? SMSRegistrationInfo? E=ims4
ims4: STN-SR=text? UE-SRVCC-Capability=0..1? ExtendedPriority* CSRN=text? E=ims5
ims5: ReferenceLocationInformation* E=ims6
ims6: MTRRIndication=bool? E=ims7
ims7: UE-5G-SRVCC-Capability=0..1?
ChargingInformation: PrimaryEventChargingFunctionName=uri? SecondaryEventChargingFunctionName=uri? \
    PrimaryChargingCollectionFunctionName=uri? SecondaryChargingCollectionFunctionName=uri?
DSAI: DSAI-Tag=text DSAI-Value=0..1
UEReachabilityForIP: UEIPReachabilityMME=0..0? E=reachability1
reachability1: UEIPReachabilitySGSN=0..0? E=reachability2
reachability2: UEIPReachabilityAMF3GPP=0..0? UEIPReachabilityAMFnon3GPP=0..0?
SMSRegistrationInfo: IP-SM-GW-Number=text E=sms1
sms1: SCAddress=0-20?
ExtendedPriority: PriorityNamespace=text PriorityLevel=text
ReferenceLocationInformation: AccessType=text? AccessInfo=text? AccessValue=text?
TADSinformation: IMSVoiceOverPSSessionSupport=0..2 RATtype=int? E=tads1
tads1: LastUEActivityTime=time? E=tads2
tads2: AccessType=0..1?
IFCs: InitialFilterCriteria*
InitialFilterCriteria: Priority=natural TriggerPoint? ApplicationServer ProfilePartIndicator=0..1? E=any ~
TriggerPoint: ConditionTypeCNF=bool SPT+ E=any ~
SPT: ConditionNegated=bool? Group=natural+ ( RequestURI=text | Method=text | SIPHeader | SessionCase=0..4 | \
    SessionDescription ) E=spt1 ~
spt1: RegistrationType=0..2? RegistrationType=0..2? E=any
SIPHeader: Header=text Content=text? E=any ~
SessionDescription: Line=text Content=text? E=any ~
ApplicationServer: ServerName=uri DefaultHandling=0..1? ServiceInfo=text? E=server1 ~
server1: IncludeRegisterRequest=flag? IncludeRegisterResponse=flag? E=any ~
flag: E=any ~
CSLocationInformation: LocationNumber=4-16? ( CellGlobalId=12-12 | ServiceAreaId=12-12 | LocationAreaId=8-8 )? \
    GeographicalInformation=12-12? GeodeticInformation=16-16? VLRNumber=address? MSCNumber=address? \
    AgeOfLocationInformation=0..32767? E=cs1 ~
cs1: UserCSGInformation? E=cs2 ~
cs2: E-UTRANCellGlobalId=12-12? TrackingAreaId=8-8? E=cs3 ~
cs3: LocalTimeZone? E=any ~
PSLocationInformation: ( CellGlobalId=12-12 | ServiceAreaId=12-12 | LocationAreaId=8-8 )? RoutingAreaId=8-8? \
    GeographicalInformation=12-12? GeodeticInformation=16-16? SGSNNumber=address? AgeOfLocationInformation=0..32767? \
    E=ps1 ~
ps1: UserCSGInformation? E=ps2
ps2: VisitedPLMNID=5-6? LocalTimeZone? E=any RATtype=int?
EPSLocationInformation: E-UTRANCellGlobalId=12-12? TrackingAreaId=8-8? GeographicalInformation=12-12? \
    GeodeticInformation=16-16? MMEName=text? AgeOfLocationInformation=0..32767? UserCSGInformation? E=eps1 ~
eps1: VisitedPLMNID=5-6? LocalTimeZone? E=eps2
eps2: RATtype=int? E=any
address: Address=4-28 E=any ~
UserCSGInformation: CSGId=8-8* E=csg1
csg1: AccessMode=4-4? CMI=bool? E=any
LocalTimeZone: TimeZone=2-3 DaylightSavingTime=0..1";

struct ComplexType {
    /// Matches the names of the children, each followed by a comma.
    model: Regex,
    child_types: HashMap<&'static str, &'static str>,
}

static TYPES: LazyLock<HashMap<&str, ComplexType>> = LazyLock::new(|| {
    let lines = COMPLEX_TYPES.lines().filter_map(|line| line.split_once(": "));
    lines.map(|(name, model)| (name, ComplexType::new(model))).collect()
});

impl ComplexType {
    fn new(model: &'static str) -> Self {
        let (mut pattern, mut child_types) = (String::new(), HashMap::new());
        for word in model.split(' ') {
            let child = word.trim_end_matches(['?', '*', '+']);
            let (name, kind, occurs) = match child.split_once('=').unwrap_or((child, child)) {
                ("(" | "|" | ")", _) => {
                    pattern.push_str(word);
                    continue;
                }
                ("~", _) => ("~", "~", "*"),
                ("E", kind) => ("Extension", kind, "?"),
                (name, kind) => (name, kind, &word[child.len()..]),
            };
            pattern.push_str(&format!("({name},){occurs}"));
            child_types.insert(name, kind);
        }
        Self { model: Regex::new(&format!("^{pattern}$")).unwrap(), child_types }
    }
}

/// The error names the first element that is not valid.
pub fn check(document: &str) -> Result<(), String> {
    let root = xml::parse(document).map_err(|error| error.to_string())?;
    check_element(&root, &root.name)
}

fn check_element(element: &Element, kind: &str) -> Result<(), String> {
    let has_text = !element.text.trim_ascii().is_empty();
    let is_valid = match (kind, TYPES.get(kind)) {
        ("transparent", _) => true,
        ("~", _) => is_unchecked(element),
        _ if element.attributes.iter().any(|attribute| attribute.name != "noNamespaceSchemaLocation") => false,
        ("any", _) => !has_text && element.children.iter().all(is_unchecked),
        (_, None) => element.children.is_empty() && is_simple_value(&element.text, kind),
        (_, Some(complex)) => {
            let name = |child: &Element| if child.namespace.is_empty() { child.name.clone() } else { "~".into() };
            let names: String = element.children.iter().map(|child| name(child) + ",").collect();
            // Note 2 of table D.2. The empty element marks a removal.
            let lacks_primary = kind == "ChargingInformation" && !names.is_empty() && !names.contains("Primary");
            if has_text || lacks_primary || !complex.model.is_match(&names) {
                return Err(format!("{} holds {names} and {:?}", element.name, element.text));
            }
            let mut children = element.children.iter();
            return children.try_for_each(|child| check_element(child, complex.child_types[&*name(child)]));
        }
    };
    if is_valid { Ok(()) } else { Err(format!("{} with {:?} is no {kind}", element.name, element.text)) }
}

/// Whether a validator passes over an element that stands where any may.
fn is_unchecked(element: &Element) -> bool {
    let has_type =
        element.attributes.iter().any(|attribute| attribute.name == "type" && !attribute.namespace.is_empty());
    element.name != "Sh-Data" && !has_type && element.children.iter().all(is_unchecked)
}

/// `A..B` is a range of numbers, and `A-B` a range of lengths.
fn is_simple_value(text: &str, kind: &str) -> bool {
    let is_within =
        |(least, most): (&str, &str), value: i32| (least.parse().unwrap()..=most.parse().unwrap()).contains(&value);
    let number = text.trim_ascii().parse::<i32>();
    match kind {
        "text" => true,
        "uri" => is_uri(text.trim_ascii()),
        "bool" => ["0", "1", "false", "true"].contains(&text.trim_ascii()),
        "time" => text.parse::<jiff::Timestamp>().is_ok() && text.as_bytes()[10] == b'T',
        "int" => number.is_ok(),
        "natural" => number.is_ok_and(|number| number >= 0),
        _ => match kind.split_once("..") {
            Some(range) => number.is_ok_and(|number| is_within(range, number)),
            None => is_within(kind.split_once('-').unwrap(), text.chars().count() as i32),
        },
    }
}

fn is_uri(text: &str) -> bool {
    // Brackets may stand around an IPv6 host, and in the expression of a wildcard.
    static BRACKETS: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"(^sips?:|//|@)\[[0-9a-f:.]+\]|!.*!").unwrap());
    let text = BRACKETS.replace(text, "${1}host");
    let is_escape =
        |rest: &str| rest.get(..2).is_some_and(|digits| digits.bytes().all(|byte| byte.is_ascii_hexdigit()));
    let has_bad_scheme =
        text.split(['/', '?', '#']).next().and_then(|start| start.split_once(':')).is_some_and(|(scheme, _)| {
            !scheme.starts_with(|c: char| c.is_ascii_alphabetic())
                || scheme.contains(|c: char| !c.is_ascii_alphanumeric() && !"+-.".contains(c))
        });
    text.split('%').skip(1).all(is_escape)
        && !text.contains(['[', ']'])
        && text.matches('#').count() < 2
        && !has_bad_scheme
}

#[test]
fn the_checker_rejects_what_annex_d_rejects() {
    let check_ims_data = |content: &str| check(&format!("<Sh-Data><Sh-IMS-Data>{content}</Sh-IMS-Data></Sh-Data>"));
    assert_eq!(check_ims_data("<SCSCFName/><Extension><PSIActivation>1</PSIActivation></Extension>"), Ok(()));
    let invalid = [
        "<Extension><PSIActivation/></Extension>",
        "<PSIActivation>1</PSIActivation>",
        "<IFCs/><SCSCFName/>",
        "<SCSCFName>%zz</SCSCFName>",
        "<SCSCFName a='1'/>",
        "<IFCs>text</IFCs>",
        "<ChargingInformation><SecondaryEventChargingFunctionName/></ChargingInformation>",
    ];
    invalid.into_iter().for_each(|content| assert!(check_ims_data(content).is_err(), "{content}"));
}
