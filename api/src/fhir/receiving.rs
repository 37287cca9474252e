//! `$process-message`, alone and in batches.

use poem_openapi::OpenApi;
use poem_openapi::param::Query;
use wardbell_fhir::batches::Batch;
use wardbell_fhir::outcome::Problem;

use super::access::Notifier;
use super::wire::{Fhir, FhirBody, FhirResult};
use crate::intake::fhir::take;
use crate::wire::{ApiError, Optional, Tag};

pub struct Receiving;

#[OpenApi(tag = "Tag::Fhir")]
impl Receiving {
    /// Send a Da Vinci notification
    ///
    /// The body is a message Bundle. It is committed, and then answered with an OperationOutcome, or with a response
    /// message if the source's `fhir_reply` is `message`. A resend is answered alike, and causes nothing more.
    #[oai(path = "/fhir/$process-message", method = "post", operation_id = "process_message")]
    async fn process_message(
        &self,
        sender: Notifier,
        /// Must not be true.
        #[oai(name = "async")]
        later: Query<Optional>,
        body: FhirBody,
    ) -> FhirResult {
        if matches!(&*later, Optional::Given(value) if !value.eq_ignore_ascii_case("false")) {
            return Err(Problem::new(
                400,
                "not-supported",
                "async must be false: messages are taken only synchronously",
            )
            .into());
        }
        let answer = take(&sender.api, &sender.source, vec![Ok(body.0.without_bom())], true).await?.pop();
        Ok(Fhir(answer.ok_or_else(|| ApiError::internal("a message got no answer"))??))
    }

    /// Send up to 500 notifications
    ///
    /// The body is a `transaction`, which is all or none, or a `batch`. Each entry is a message Bundle with the request
    /// `POST $process-message`.
    #[oai(path = "/fhir", method = "post", operation_id = "process_messages")]
    async fn process_messages(&self, sender: Notifier, body: FhirBody) -> FhirResult {
        let batch = Batch::parse(body.0.without_bom())?;
        let mut answers =
            take(&sender.api, &sender.source, batch.entries.clone(), batch.is_a_transaction).await?;
        for (position, answer) in answers
            .iter_mut()
            .enumerate()
            .filter(|(position, _)| matches!(batch.entries.get(*position), Some(Ok(_))))
        {
            *answer = answer.clone().map_err(|problem| problem.within_entry(position));
        }
        match answers.iter().find_map(|answer| answer.as_ref().err()).filter(|_| batch.is_a_transaction) {
            Some(problem) => Err(problem.clone().into()),
            None => Ok(Fhir(batch.response(answers))),
        }
    }
}
