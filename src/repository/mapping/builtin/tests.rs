use super::changes::{deletion, replacement, update};
use super::read::decode;
use super::write::entries;
use crate::ldap::{Edit, Update};
use crate::repository::mapping::SubscriptionChanges;
use crate::repository::schema::attribute::{RECENT_WRITES, SCSCF_NAME, SEQUENCE_NUMBER, TOUCH, VERSION};
use crate::repository::{Stored, WriteToken};
use crate::subscriber::{Dsai, Subscriber};

const DN: &str = "hssSubscriberId=alice,ou=subscribers,dc=hss";

fn sample() -> Vec<Subscriber> {
    serde_json::from_str(include_str!("../../../../sample/subscribers.json")).unwrap()
}

fn token() -> WriteToken {
    WriteToken { request: "token".into(), details: String::new(), seconds: 0 }
}

fn stored(subscriber: &Subscriber) -> Stored {
    decode(entries(DN, subscriber)).unwrap().unwrap()
}

fn edited(update: &Update) -> Vec<&'static str> {
    let Update::Modify { edits, .. } = update else { panic!("{update:?}") };
    edits
        .iter()
        .map(
            |(Edit::Replace(name, _)
             | Edit::ReplaceOctets(name, _)
             | Edit::AddValue(name, _)
             | Edit::DeleteValue(name, _))| *name,
        )
        .collect()
}

#[test]
fn what_is_read_back_needs_no_update() {
    for subscriber in sample() {
        let stored = stored(&subscriber);
        assert_eq!(stored.problems, [""; 0]);
        assert_eq!(replacement(DN, Some(&stored), &subscriber), []);
        assert_eq!(stored.subscriber.private_identities, subscriber.private_identities);
    }
    assert_eq!(stored(&sample()[0]).subscriber, sample()[0]);
}

#[test]
fn any_dsai_tag_survives() {
    for (tag, ifc_priorities) in [("a", vec![]), ("a 20", vec![]), ("a b", vec![1, 2]), ("a ", vec![]), ("7", vec![7])]
    {
        let mut alice = sample().remove(0);
        alice.public_identities[0].dsai = vec![Dsai { tag: tag.into(), active: false, ifc_priorities }];
        assert_eq!(stored(&alice).subscriber, alice);
    }
}

#[test]
fn a_replacement_writes_only_what_differs() {
    let alice = sample().remove(0);
    let moved = Subscriber { scscf: Some("sip:elsewhere.example.org".into()), ..alice.clone() };
    let updates = replacement(DN, Some(&stored(&alice)), &moved);
    assert_eq!(updates.iter().map(edited).collect::<Vec<_>>(), [[SCSCF_NAME, VERSION]]);
}

#[test]
fn a_change_of_repository_data_goes_alone_unless_a_subscription_changes_too() {
    let mut alice = sample().remove(0);
    let stored = stored(&alice);
    alice.public_identities[0].repository_data[0].sequence += 1;
    let edits = |subscriptions| update(&stored, &alice, &token(), subscriptions).iter().map(edited).collect::<Vec<_>>();
    assert_eq!(edits(SubscriptionChanges::None), [[SEQUENCE_NUMBER, RECENT_WRITES]]);
    let with_root = [vec![VERSION], vec![SEQUENCE_NUMBER, RECENT_WRITES]];
    assert_eq!(edits(SubscriptionChanges::Existing { sender: None }), with_root);
}

#[test]
fn whatever_can_race_with_a_lone_update_asserts_its_entry_before_any_change() {
    let alice = sample().remove(0);
    let (stored, mut changed, mut removed) = (stored(&alice), alice.clone(), alice.clone());
    changed.public_identities[0].repository_data[0].sequence += 1;
    let service = removed.public_identities[0].repository_data.remove(0).service;
    let data = super::data_dn(DN, alice.public_identities[0].uri.as_str(), &service);
    let [emptying, ..] = deletion(&stored);
    for updates in [
        update(&stored, &alice, &token(), SubscriptionChanges::New),
        update(&stored, &removed, &token(), SubscriptionChanges::None),
        replacement(DN, Some(&stored), &changed),
        emptying,
    ] {
        assert_eq!(updates[0].dn(), DN);
        let mut touches = updates.iter().take_while(|update| edited(update) == [TOUCH]);
        let asserts_data =
            |update: &Update| matches!(update, Update::Modify { dn, assertion: Some(_), .. } if *dn == data);
        assert!(touches.any(asserts_data), "{updates:?}");
    }
    let renewal = update(&stored, &alice, &token(), SubscriptionChanges::Existing { sender: None });
    assert_eq!(renewal.iter().map(edited).collect::<Vec<_>>(), [[RECENT_WRITES, VERSION]]);
}

#[test]
fn the_root_takes_over_the_tokens_of_data_that_provisioning_removes() {
    let mut alice = sample().remove(0);
    let mut stored = stored(&alice);
    stored.entries[0].set(RECENT_WRITES, ["a@1"]);
    let data = stored.entries.iter_mut().find(|entry| entry.text(SEQUENCE_NUMBER).is_some()).unwrap();
    data.set(RECENT_WRITES, ["b@2 sent=x"]);
    alice.public_identities[0].repository_data.clear();
    let tokens = Edit::replace(RECENT_WRITES, ["b@2 a@1"]);
    let has_tokens =
        |update: &Update| matches!(update, Update::Modify { dn, edits, .. } if dn == DN && edits.contains(&tokens));
    assert!(replacement(DN, Some(&stored), &alice).iter().any(has_tokens));
}

#[test]
fn unreadable_repository_data_is_an_error_and_not_an_absence() {
    let mut entries = entries(DN, &sample()[0]);
    entries.iter_mut().find(|entry| entry.text(SEQUENCE_NUMBER).is_some()).unwrap().set(SEQUENCE_NUMBER, [65536]);
    assert!(decode(entries).unwrap_err().to_string().contains(SEQUENCE_NUMBER));
}
