//! Tampering with the audit log.

use crate::harness::*;

#[tokio::test]
async fn each_kind_of_tampering_shows_and_later_entries_do_not_hide_it() {
    let app = App::start().await;
    let database = app.database.as_ref().unwrap();
    app.customer.register(json!({})).await;
    let read = async || drop(app.customer.get("/api/v1/patients/m-1").await.ok());
    futures_util::future::join_all((0..30).map(|_| read())).await;
    read().await;
    read().await;
    assert_eq!(printed(&app.run(&["audit", "verify"]).await), "The audit log is intact: 33 entries.\n");
    database
        .execute("CREATE TABLE entries AS TABLE audit_log; CREATE TABLE ends AS TABLE audit_chains")
        .await;
    let put_back = "DELETE FROM audit_chains; DELETE FROM audit_log; INSERT INTO audit_log OVERRIDING SYSTEM VALUE TABLE entries; INSERT INTO audit_chains TABLE ends";

    let last = "chain = 0 AND position = (SELECT max(position) FROM audit_log WHERE chain = 0)";
    let moved_end = "UPDATE audit_chains SET (end_position, end_mac) = (SELECT position, mac FROM audit_log WHERE chain = 0 ORDER BY 1 DESC LIMIT 1) WHERE number = 0";
    for (tampering, finding) in [
        ("UPDATE audit_log SET actor_id = NULL WHERE (chain, position) = (0, 2)", "entry 2 (id"),
        (
            "UPDATE audit_log SET at = at - interval '1 microsecond' WHERE (chain, position) = (0, 2)",
            "entry 2 (id",
        ),
        ("DELETE FROM audit_log WHERE (chain, position) = (0, 2)", "entries 2 to 2 have been deleted"),
        (&format!("DELETE FROM audit_log WHERE {last}"), "have been deleted"),
        (&format!("DELETE FROM audit_log WHERE {last}; {moved_end}"), "at an end"),
        ("DELETE FROM audit_chains WHERE number = 0; DELETE FROM audit_log", "chain 0: it has been deleted"),
        (
            "INSERT INTO audit_log (organization_id, actor_is_a_user, action, at, chain, position, mac) SELECT organization_id, true, action, at, 99, 1, mac FROM audit_log LIMIT 1",
            "in no chain",
        ),
    ] {
        database.execute(tampering).await;
        read().await;
        let verdict = app.run(&["audit", "verify"]).await;
        assert!(
            complaint(&verdict).contains("tampered")
                && String::from_utf8_lossy(&verdict.stdout).contains(finding),
            "{tampering}: {verdict:?}"
        );
        database.execute(put_back).await;
    }

    let export = printed(&app.run(&["audit", "export"]).await);
    let lines = Value::from_iter(export.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()));
    assert_eq!(
        column(&lines, "action").as_array().unwrap()[..3],
        ["audit.export", "patient.save", "patient.read"]
    );
    app.file("export.jsonl", export);
    printed(&app.run(&["audit", "verify", "--against", "export.jsonl"]).await);
    database.execute(put_back).await;
    printed(&app.run(&["audit", "verify"]).await);
    complaint(&app.run(&["audit", "verify", "--against", "export.jsonl"]).await);
}
