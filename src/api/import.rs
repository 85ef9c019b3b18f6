//! `POST /import`.
//!
//! The upload goes to a temporary file first. So one that breaks off imports nothing, and a client need not read the
//! results while it still sends.

use std::convert::Infallible;
use std::io::{self, Read, Seek};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use axum::Extension;
use axum::body::{Body, HttpBody};
use axum::extract::State;
use axum::http::HeaderMap;
use axum::http::header::{ACCEPT, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio_util::sync::CancellationToken;
use utoipa::{IntoParams, ToSchema};

use super::export::JSON_LINES;
use super::extract::{BODY_TIME, Json, Query, too_slow};
use super::problem::Problem;
use super::state::{Caller, Shared};
use crate::provisioning::batch::{Batch, LineResult, MAX_WAITING, Totals, read_ahead};
use crate::provisioning::formats::{self, DocumentError, ReadOptions, Record};
use crate::provisioning::{Options, Provisioner};

const MAX_REPORTED_LINES: usize = 1000;
/// Reading the file pauses while the client has this many results yet to take.
const MAX_UNSENT: usize = 256;
/// Beyond those come the results of records under way, and of those that wait for the end of the file.
const RESULTS_CAPACITY: usize = 2 * MAX_UNSENT + MAX_WAITING;

/// Each is the flag of `subscriber import` with that name.
#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[into_params(parameter_in = Query)]
pub struct ImportQuery {
    dry_run: bool,
    overwrite: bool,
    merge: bool,
    replace: bool,
    /// `json`, `csv`, `xlsx`, `pyhss` or `open5gs`, where the content does not tell.
    format: Option<String>,
    encoding: Option<String>,
    country: Option<String>,
    domain: Option<String>,
    sheet: Option<String>,
}

impl ImportQuery {
    fn reading(self) -> Result<ReadOptions, Problem> {
        let Self { merge, replace, encoding, domain, sheet, .. } = self;
        if merge && replace {
            return Err(Problem::invalid("give merge or replace, not both"));
        }
        let format = self.format.map(|name| clap::ValueEnum::from_str(&name, true)).transpose();
        let format = format.map_err(|_| Problem::invalid("format: use json, csv, xlsx, pyhss or open5gs"))?;
        let country = self.country.map(|code| code.parse::<formats::Country>()).transpose();
        let country = country.map_err(|error| Problem::invalid(format!("country: {error}")))?;
        Ok(ReadOptions { format, encoding, merge, replace, country, domain, sheet })
    }
}

#[derive(Default, Serialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub struct ImportReport {
    totals: Totals,
    dry_run: bool,
    /// The first 1,000 records that were refused.
    errors: Vec<LineResult>,
    /// The first 1,000 others that have a warning, or in a dry run a difference.
    lines: Vec<LineResult>,
    /// How many more there are of both.
    left_out: u64,
}

/// Import a file of subscribers
///
/// If any record is refused, the answer is 422 with the same report; the other records are stored. With
/// `Accept: application/x-ndjson` the answer is 200 and a line for each record, with `progress` from 0 to 1. The last
/// line has `totals`, and `error` if the import ended before the file did.
#[utoipa::path(post, path = "/import", params(ImportQuery),
    request_body(content((String = "text/csv"), (String = "application/x-ndjson"))),
    responses((status = 200, description = "The results",
        content((ImportReport = "application/json"), (String = "application/x-ndjson")))))]
pub async fn import_subscribers(
    State(shared): State<Arc<Shared>>,
    Extension(caller): Extension<Caller>,
    Query(query): Query<ImportQuery>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Problem> {
    let options = Options { dry_run: query.dry_run, overwrite: query.overwrite, criteria: None, is_from_api: true };
    let reading = query.reading()?;
    let turn = shared.begin_transfer()?;
    let upload = Upload::receive(body, shared.max_import_bytes).await?;
    let progress = upload.progress.clone();
    let records = tokio::task::spawn_blocking(move || formats::read(upload, &reading)).await;
    let records = records.map_err(Problem::unavailable)??;
    let provisioner = shared.provisioner_for(&caller);
    let import = Import { records, options, provisioner, stop: shared.stop.child_token(), _turn: turn };
    let accepted = headers.get(ACCEPT).and_then(|value| value.to_str().ok()).unwrap_or_default();
    Ok(if accepted.contains(JSON_LINES) { import.stream(progress) } else { import.report().await })
}

struct Import {
    records: Box<dyn Iterator<Item = Result<Record, DocumentError>> + Send>,
    options: Options,
    provisioner: Provisioner,
    stop: CancellationToken,
    _turn: OwnedSemaphorePermit,
}

impl Import {
    /// The totals, and why it ended early.
    async fn run(self, report: impl FnMut(LineResult)) -> (Totals, Option<String>) {
        let mut batch = Batch::new(&self.options, report);
        let outcome = batch.import(read_ahead(self.records), &self.provisioner, &self.stop).await;
        (batch.totals, outcome.err().map(|halted| halted.to_string()))
    }

    async fn report(self) -> Response {
        let mut report = ImportReport { dry_run: self.options.dry_run, ..ImportReport::default() };
        let (totals, halted) = self.run(|result| report.add(result)).await;
        report.totals = totals;
        report.errors.sort_by_key(|result| result.line);
        if let Some(halted) = halted {
            return Problem::unavailable(halted).with(report);
        }
        let Some(first) = report.errors.first() else { return Json(report).into_response() };
        let place = first.line.map(|line| format!("line {line}: ")).unwrap_or_default();
        let error = first.error.as_deref().unwrap_or_default();
        Problem::invalid(format!("{} refused; the first is {place}{error}", totals.refused)).with(report)
    }

    /// A client that hangs up stops the import.
    fn stream(mut self, progress: Arc<Progress>) -> Response {
        let (sender, mut receiver) = mpsc::channel::<Value>(RESULTS_CAPACITY);
        let unsent = sender.clone();
        // It runs on the thread that reads the file, so no transaction waits for the client.
        self.records = Box::new(self.records.inspect(move |_| {
            while RESULTS_CAPACITY - unsent.capacity() > MAX_UNSENT && !unsent.is_closed() {
                std::thread::sleep(Duration::from_millis(5));
            }
        }));
        let stop_on_drop = self.stop.clone().drop_guard();
        tokio::spawn(async move {
            let dry_run = self.options.dry_run;
            let send = |result: LineResult| {
                let mut line = json!(result);
                line["progress"] = json!(progress.fraction());
                _ = sender.try_send(line);
            };
            let (totals, error) = self.run(send).await;
            _ = sender.send(json!({ "totals": totals, "dry-run": dry_run, "error": error })).await;
        });
        let lines = stream::poll_fn(move |context| {
            let _held = &stop_on_drop;
            receiver.poll_recv(context)
        });
        let body = Body::from_stream(lines.map(|line| Ok::<_, Infallible>(format!("{line}\n"))));
        ([(CONTENT_TYPE, JSON_LINES)], body).into_response()
    }
}

impl ImportReport {
    fn add(&mut self, mut result: LineResult) {
        if !self.dry_run {
            result.differences = Vec::new();
        }
        let list = match result.error {
            Some(_) => &mut self.errors,
            None if result.warnings.is_empty() && result.differences.is_empty() => return,
            None => &mut self.lines,
        };
        if list.len() < MAX_REPORTED_LINES { list.push(result) } else { self.left_out += 1 }
    }
}

struct Progress {
    read: AtomicU64,
    size: u64,
}

impl Progress {
    fn fraction(&self) -> f64 {
        self.read.load(Relaxed) as f64 / self.size.max(1) as f64
    }
}

/// A file without a name, which only this process can read.
struct Upload {
    file: std::fs::File,
    progress: Arc<Progress>,
}

impl Upload {
    async fn receive(body: Body, max_bytes: u64) -> Result<Self, Problem> {
        let too_large = || Problem::too_large(format!("the file is larger than api.max-import-bytes, {max_bytes}"));
        let no_room = |error| Problem::unavailable(format!("cannot keep the upload in a temporary file: {error}"));
        if body.size_hint().lower() > max_bytes {
            return Err(too_large());
        }
        let mut file = tokio::fs::File::from_std(tempfile::tempfile().map_err(no_room)?);
        let mut chunks = body.into_data_stream();
        let mut size = 0;
        while let Some(chunk) = tokio::time::timeout(BODY_TIME, chunks.next()).await.map_err(|_| too_slow())? {
            let chunk = chunk.map_err(|error| Problem::malformed(format!("the upload broke off: {error}")))?;
            size += chunk.len() as u64;
            if size > max_bytes {
                return Err(too_large());
            }
            file.write_all(&chunk).await.map_err(no_room)?;
        }
        file.flush().await.map_err(no_room)?;
        let mut file = file.into_std().await;
        file.rewind().map_err(no_room)?;
        Ok(Self { file, progress: Arc::new(Progress { read: 0.into(), size }) })
    }
}

impl Read for Upload {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        self.progress.read.fetch_add(count as u64, Relaxed);
        Ok(count)
    }
}
