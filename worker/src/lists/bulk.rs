//! A Group's `$export`, by HL7's Bulk Data guide.

use std::collections::BTreeSet;
use std::time::Duration;

use reqwest::header::{ACCEPT, CONTENT_LOCATION, LOCATION};
use reqwest::{Method, RequestBuilder, Response, Url};
use wardbell_domain::clock::Moment;
use wardbell_domain::delivery::Reply;
use wardbell_domain::delivery::peer::under;
use wardbell_domain::link::acquisition::{CensusSource, Run};
use wardbell_domain::link::snapshot::{ListType, MOST_LISTED, PatientList, TimeFrame};
use wardbell_fhir::census::{Manifest, exported_patient, is_an_error, path_to};
use wardbell_fhir::{MEDIA_TYPE, NDJSON};
use wardbell_store::link::runs::Lease;

use super::fetching::{Ehr, MOST_RESOURCE_BYTES, patiently, too_many};
use super::{Runner, Stop};
use crate::outbound::failed;

const MOST_REDIRECTS: usize = 5;
const LONGEST_POLL: Duration = Duration::from_secs(30);
/// A file may take as long as the run has. A silence within it still times out.
const LONGEST_DOWNLOAD: Duration = Duration::from_hours(24);

impl Runner {
    /// The one list, and the time that the export is as of.
    pub(super) async fn export(
        &self,
        lease: Lease,
        run: &mut Run,
        ehr: &Ehr<'_>,
        source: &CensusSource,
    ) -> Result<(Vec<PatientList>, Option<Moment>), Stop> {
        let status = match run.take_export_at(&ehr.peer.base) {
            Some(status) => status,
            None => ehr.begin_export(source.group.as_deref().unwrap_or_default()).await?,
        };
        run.export = Some((ehr.peer.base.clone(), status.clone()));
        self.save(lease, run).await?;
        let manifest = ehr.manifest(&status).await?;
        let patients = ehr.exported_patients(&manifest, &status).await?;
        Ok((
            vec![PatientList { kind: ListType::Admit, frame: TimeFrame::Today, patients }],
            manifest.transaction_time,
        ))
    }
}

/// An address in a reply, which may be relative to the one that was asked.
fn address(given: Option<&str>, asked: &str) -> Option<Url> {
    Url::parse(asked).ok()?.join(given?).ok()
}

fn header(response: &Response, name: reqwest::header::HeaderName) -> Option<&str> {
    response.headers().get(name)?.to_str().ok()
}

impl Ehr<'_> {
    async fn refusal(&self, response: Response) -> Reply {
        let answered = self.peers.read(response, 0).await;
        answered.map_or_else(
            |failure| failure,
            |(response, _)| response.refusal(format!("the server answered {}", response.status)),
        )
    }

    /// With no `_since`, or those who have not changed would seem to have left. Returns the status URL.
    async fn begin_export(&self, group: &str) -> Result<String, Stop> {
        let url = under(&self.peer.base, &format!("{}/$export?_type=Patient", path_to("Group", group)));
        let kick_off = || async {
            let complete = |request: RequestBuilder| {
                request.header(ACCEPT, MEDIA_TYPE).header("Prefer", "respond-async")
            };
            let response = self.peers.send(&self.peer, Method::GET, &url, complete).await?;
            if response.status() == 202 {
                Ok(address(header(&response, CONTENT_LOCATION), &url))
            } else {
                Err(self.refusal(response).await)
            }
        };
        let status = patiently("the export's kick-off", kick_off).await?;
        status.map(String::from).ok_or(Stop::Failed("the export's kick-off gave no Content-Location".into()))
    }

    async fn manifest(&self, status: &str) -> Result<Manifest, Stop> {
        const WHAT: &str = "the export's status";
        let poll = || async {
            let response = self
                .peers
                .send(&self.peer, Method::GET, status, |request| request.header(ACCEPT, "application/json"))
                .await?;
            match response.status().as_u16() {
                200 | 202 | 429 => Ok(self.peers.read(response, MOST_RESOURCE_BYTES).await?.0),
                _ => Err(self.refusal(response).await),
            }
        };
        let mut usual_wait = Duration::from_secs(1);
        loop {
            let response = patiently(WHAT, poll).await?;
            if response.status == 200 {
                return Manifest::read(&response.body)
                    .map_err(|fault| Stop::Failed(format!("{WHAT}: {fault}")));
            }
            tokio::time::sleep(
                response
                    .retry_after
                    .map_or(usual_wait, |asked| asked.clamp(Duration::from_millis(200), LONGEST_DOWNLOAD)),
            )
            .await;
            usual_wait = usual_wait.mul_f32(1.5).min(LONGEST_POLL);
        }
    }

    async fn exported_patients(&self, manifest: &Manifest, status: &str) -> Result<Vec<String>, Stop> {
        let failure = |fault: &str| Stop::Failed(format!("an export's file: {fault}"));
        for url in &manifest.errors {
            let errors =
                self.read_file(manifest, url, status, |line| Ok(is_an_error(line)?.then_some(()))).await?;
            if !errors.map_err(failure)?.is_empty() {
                return Err(Stop::Failed("the export reports an error, so it may not be whole".into()));
            }
        }
        let mut patients = BTreeSet::new();
        for (url, count) in &manifest.patients {
            let found = self
                .read_file(manifest, url, status, |line| exported_patient(line).map(Some))
                .await?
                .map_err(failure)?;
            if count.is_some_and(|count| (found.len() as u64) < count) {
                return Err(failure("it has fewer Patients than the manifest says"));
            }
            patients.extend(found);
            if patients.len() > MOST_LISTED {
                return Err(Stop::Failed(too_many()));
            }
        }
        Ok(Vec::from_iter(patients))
    }

    /// What `read` makes of each line, as the file streams in, or what is wrong with one.
    async fn read_file<T>(
        &self,
        manifest: &Manifest,
        url: &str,
        status: &str,
        read: impl Fn(&[u8]) -> Result<Option<T>, &'static str>,
    ) -> Result<Result<Vec<T>, &'static str>, Stop> {
        let Some(url) = address(Some(url), status) else { return Ok(Err("its address is no URL")) };
        let download = || async {
            let (mut response, mut line, mut found) =
                (self.open(url.clone(), manifest.requires_token).await?, Vec::new(), Vec::new());
            loop {
                let chunk = response.chunk().await.map_err(failed)?;
                for piece in chunk.as_deref().unwrap_or(b"\n").split_inclusive(|byte| *byte == b'\n') {
                    line.extend_from_slice(piece);
                    if line.len() > MOST_RESOURCE_BYTES || found.len() > MOST_LISTED {
                        return Ok(Err("it has a line over 4 MiB, or more lines than a census may have"));
                    }
                    if piece.ends_with(b"\n") {
                        match Some(line.trim_ascii()).filter(|text| !text.is_empty()).map_or(Ok(None), &read)
                        {
                            Ok(item) => found.extend(item),
                            Err(fault) => return Ok(Err(fault)),
                        }
                        line.clear();
                    }
                }
                if chunk.is_none() {
                    return Ok(Ok(found));
                }
            }
        };
        patiently("an export's file", download).await
    }

    /// Files often lie behind a redirect to a storage service, and our token does not go there.
    async fn open(&self, mut url: Url, requires_token: bool) -> Result<Response, Reply> {
        let complete = |request: RequestBuilder| request.header(ACCEPT, NDJSON).timeout(LONGEST_DOWNLOAD);
        let mut trusted = Some(url.origin()).filter(|_| requires_token);
        for _ in 0..=MOST_REDIRECTS {
            trusted = trusted.filter(|origin| *origin == url.origin());
            let response = match trusted {
                Some(_) => self.peers.send(&self.peer, Method::GET, url.as_str(), complete).await?,
                None => complete(self.peers.outbound.request(
                    Method::GET,
                    url.as_str(),
                    self.peer.mode,
                    &self.peer.auth.tls,
                )?)
                .send()
                .await
                .map_err(failed)?,
            };
            match address(header(&response, LOCATION), url.as_str())
                .filter(|_| response.status().is_redirection())
            {
                Some(next) => url = next,
                None if response.status() == 200 => return Ok(response),
                None => return Err(self.refusal(response).await),
            }
        }
        Err(Reply::Unreachable(format!("more than {MOST_REDIRECTS} redirects")))
    }

    /// So that the server may delete its files. If it does not hear, they expire.
    pub async fn end_export(&self, status: &str) {
        let _ = self.peers.send(&self.peer, Method::DELETE, status, |request| request).await;
    }
}
