//! What a hospital's sender can count on.

use reqwest::Method;

use crate::harness::*;

const INTAKE: &str = "/api/v1/messages";

#[tokio::test]
async fn frames_split_or_joined_anywhere_are_answered_in_order() {
    let app = App::start().await;
    let messages = ["A01", "A02", "A03"].map(|trigger| Adt::new(trigger).with("PID-5", "NÚÑEZ^JOSÉ"));
    let mut feed = app.feed().await;
    for byte in Feed::framed(messages[0].to_string()) {
        feed.write(&[byte]).await;
    }
    let cut_short = b"\x0BMSH|^~\\&|EHR|ALDER|||||ADT^A08|CUT|P|2.5.1\rPID|1||1".to_vec();
    let (second, third) = (Feed::framed(messages[1].to_string()), Feed::framed(messages[2].to_string()));
    feed.write(&[b"\0\r\n\xEF\xBB\xBF".to_vec(), second, cut_short, third].concat()).await;
    for message in &messages {
        let ack = feed.answer().await.unwrap();
        assert_eq!([ack.fields("MSA", 1), ack.fields("MSA", 2)], [["AA"], [message.control_id()]]);
        assert_eq!(
            [3, 4, 5, 6].map(|number| ack.fields("MSH", number)[0]),
            ["WARDBELL", "HUB", "EHR", "ALDER"]
        );
    }
    assert_eq!(column(&app.customer.messages("").await["items"], "trigger"), json!(["A03", "A02", "A01"]));
}

#[tokio::test]
async fn a_bad_message_is_refused_with_its_cause_and_the_connection_lives_on() {
    let app = App::start_with(&["--max-message-size", "2KiB", "--max-batch-size", "64KiB"]).await;
    let mut feed = app.feed().await;
    for (content, cause) in [
        (String::new(), "MSH"),
        ("not HL7 at all".into(), "MSH"),
        (Adt::new("A01").without("MSH").to_string(), "MSH"),
        (Adt::new("A01").with("MSH-9", "").to_string(), "MSH-9"),
        (format!("{}{}", Adt::new("A01").to_string().trim_end(), Adt::new("A03")), "run together"),
        (Adt::new("A01").and(&format!("OBX|1|TX|||{}", "x".repeat(3000))).to_string(), "2048 bytes"),
        (Adt::new("A01").and(&format!("OBX|1|TX|||{}", "x".repeat(200_000))).to_string(), "65536 bytes"),
    ] {
        let ack = feed.send(&content).await;
        assert_eq!(ack.code(), "AR");
        assert!(ack.fields("ERR", 8)[0].contains(cause) && !ack.0.contains("TERVANE"), "{ack:?}");
    }
    feed.write(&Feed::framed("MSH|^~\\&|EHR|ALDER|||||ACK|1|P|2.5.1\rMSA|AA|1\r")).await;
    let good = Adt::new("A01");
    assert_eq!(
        feed.send(&good).await.fields("MSA", 2),
        [good.control_id()],
        "an acknowledgement is not answered"
    );
    assert_eq!(app.customer.messages("").await["total"], 1);
}

#[tokio::test]
async fn a_batch_gets_one_reply_and_each_message_stands_by_itself() {
    let app = App::start().await;
    let messages = [Adt::new("A01"), Adt::new("A02").with("MSH-9", ""), Adt::new("A03")]
        .map(|message| message.to_string());
    let ack =
        app.feed().await.send(&format!("FHS|^~\\&\rBHS|^~\\&\r{}BTS|7\rFTS|1\r", messages.concat())).await;
    assert_eq!(
        (ack.code(), ack.fields("BTS", 1), ack.fields("FTS", 1)),
        ("AA AR AA".into(), vec!["3"], vec!["1"])
    );
    assert_eq!(app.customer.messages("").await["total"], 2);
}

#[tokio::test]
async fn http_takes_any_type_and_a_long_batch() {
    let app = App::start_with(&["--max-batch-size", "2MiB"]).await;
    let hospital = app.source(&app.customer, json!({})).await;
    let post = |kind: &str, body: Vec<u8>| {
        Reply::to(hospital.request(Method::POST, INTAKE).header("content-type", kind).body(body))
    };
    for kind in
        ["x-application/hl7-v2+er7", "application/hl7-v2", "text/plain", "application/x-www-form-urlencoded"]
    {
        assert_eq!(Ack(post(kind, Feed::framed(Adt::new("A08").to_string())).await.text).code(), "AA");
    }
    let polish = Adt::new("A08")
        .with("PID-5", "WA#SA^JAN")
        .to_string()
        .bytes()
        .map(|byte| if byte == b'#' { 0xA3 } else { byte })
        .collect();
    let reply = post("text/plain; charset=ISO-8859-2", polish).await;
    assert_eq!(reply.header("content-type"), "x-application/hl7-v2+er7; charset=ISO-8859-2");
    assert!(text(&app.customer.newest_message().await["raw"]).contains("WAŁSA"));

    let refused = hospital.post_bytes(INTAKE, "nonsense").await;
    assert_eq!((refused.status, Ack(refused.text).code()), (200, "AR".into()));
    let batch: String = (0..3000).map(|_| Adt::new("A08").to_string()).collect();
    assert_eq!(Ack(hospital.post_bytes(INTAKE, batch).await.text).fields("MSA", 1), ["AA"; 3000]);
    assert_eq!(app.customer.messages("").await["total"], 3005);
    hospital.post_bytes(INTAKE, vec![b'x'; 8 << 20]).await.with_status(413);
    app.customer.post_bytes(INTAKE, Adt::new("A01").to_string()).await.with_status(401);
}

#[tokio::test]
async fn copies_that_arrive_at_once_are_all_accepted_and_stored_once() {
    let app = App::start().await;
    let messages: Vec<_> = (0..20).map(|_| Adt::new("A08")).collect();
    let sender = async |_| {
        let mut feed = app.feed().await;
        for message in &messages {
            assert_eq!(feed.send(message).await.code(), "AA");
        }
    };
    futures_util::future::join_all((0..8).map(sender)).await;
    assert_eq!(app.customer.messages("").await["total"], 20);
}

#[tokio::test]
async fn one_answer_is_the_rule_and_a_strict_source_gets_what_it_asks_for() {
    let app = App::start().await;
    let asking = |commit, application| Adt::new("A08").with("MSH-15", commit).with("MSH-16", application);
    let mut feed = app.feed().await;
    assert_eq!(feed.send(&asking("AL", "AL")).await.code(), "CA");
    assert_eq!(feed.send(&asking("NE", "NE")).await.code(), "AA");

    app.source(&app.customer, json!({"strict_acks": true, "peer_nets": ["127.0.0.1"]})).await;
    let (mut strict, both) = (app.feed().await, asking("AL", "AL"));
    strict.write(&Feed::framed(asking("NE", "ER").to_string())).await;
    let (first, second) = (strict.send(&both).await, strict.answer().await.unwrap());
    assert_eq!([first.code(), second.code()], ["CA", "AA"]);
    assert_eq!([first.fields("MSA", 2), second.fields("MSA", 2)], [[both.control_id()]; 2]);
}

#[tokio::test]
async fn a_connection_belongs_to_the_narrowest_net_or_is_closed() {
    let app = App::start().await;
    let (wide, narrow) =
        (app.organization(json!({})).await, app.organization(json!({"mode": "production"})).await);
    let mut opened_before = app.feed().await;
    opened_before.send(&Adt::new("A04")).await;
    app.source(&wide, json!({"peer_nets": ["127.0.0.4/30"]})).await;
    let source = app.source(&narrow, json!({"peer_nets": ["127.0.0.5/32"]})).await;
    let send_from = async |address| {
        Feed::connect(&app.mllp, address).await.try_bytes(Adt::new("A01").to_string()).await.is_some()
    };

    assert!(
        opened_before.try_bytes(Adt::new("A01").to_string()).await.is_none(),
        "the starter source has retired"
    );
    assert_eq!(
        [send_from("127.0.0.1").await, send_from("127.0.0.5").await, send_from("127.0.0.6").await],
        [false, true, true]
    );
    app.operator
        .patch(&format!("/admin/v1/sources/{}", text(&source.credentials["id"])), json!({"disabled": true}))
        .await
        .ok();
    assert!(
        !send_from("127.0.0.5").await,
        "a disabled source's traffic does not fall through to a wider net"
    );
    for organization in [&app.customer, &wide, &narrow] {
        assert_eq!(organization.messages("").await["total"], 1);
    }
}

#[tokio::test]
async fn connections_and_their_buffers_are_bounded_and_an_idle_one_stays() {
    let app = App::start_with(&[
        "--max-silence",
        "300ms",
        "--max-mllp-connections",
        "2",
        "--max-buffered-size",
        "100KiB",
    ])
    .await;
    let (mut idle, mut stalled) = (app.feed().await, app.feed().await);
    assert!(app.feed().await.try_bytes(Adt::new("A01").to_string()).await.is_none());
    stalled.write(b"\x0BMSH|^~\\&|").await;
    assert!(stalled.answer().await.is_none());
    assert_eq!(idle.send(&Adt::new("A01")).await.code(), "AA");
    assert!(
        idle.try_bytes(Adt::new("A08").and(&format!("OBX|1|TX|||{}", "x".repeat(500_000))).to_string())
            .await
            .is_none()
    );
    assert_eq!(app.customer.messages("").await["total"], 1);
}
