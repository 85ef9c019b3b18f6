//! `GET /export`.

use std::pin::pin;
use std::sync::Arc;

use anyhow::ensure;
use axum::Extension;
use axum::body::Body;
use axum::extract::State;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use serde::Deserialize;
use tokio::sync::mpsc;
use tracing::{info, warn};
use utoipa::{IntoParams, ToSchema};

use super::extract::Query;
use super::problem::Problem;
use super::state::{Caller, Shared};
use crate::provisioning::formats::CsvWriter;
use crate::provisioning::{Provisioner, problems_of, tidy};
use crate::repository::ErrorKind;
use crate::subscriber::Subscriber;

pub const JSON_LINES: &str = "application/x-ndjson";
const CHUNK_BYTES: usize = 32 << 10;

#[derive(Clone, Copy, Default, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
enum Format {
    #[default]
    #[serde(alias = "jsonl")]
    Json,
    Csv,
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct ExportQuery {
    /// CSV has only identities, IMSIs and basic MSISDNs.
    #[param(inline)]
    format: Format,
}

type Chunks = mpsc::Sender<anyhow::Result<Vec<u8>>>;

/// Export all subscribers
///
/// If any subscriber is left out, the transfer breaks off without its last chunk, and the log says why.
#[utoipa::path(get, path = "/export", params(ExportQuery), responses((status = 200,
    description = "One document a line, or a table", content((String = "application/x-ndjson"), (String = "text/csv")))))]
pub async fn export_subscribers(
    State(shared): State<Arc<Shared>>,
    Extension(caller): Extension<Caller>,
    Query(ExportQuery { format }): Query<ExportQuery>,
) -> Result<Response, Problem> {
    let turn = shared.begin_transfer()?;
    let (chunks, mut receiver) = mpsc::channel(2);
    tokio::spawn(async move {
        match export(&shared.provisioner, format, &chunks).await {
            Ok(subscribers) => info!(who = caller.name, subscribers, "an export is complete"),
            Err(error) => {
                warn!(who = caller.name, %error, "an export is incomplete");
                _ = chunks.send(Err(error)).await;
            }
        }
        drop(turn);
    });
    // Until the first chunk, a fault can still be told by the status.
    let first = receiver.recv().await.transpose().map_err(Problem::unavailable)?;
    let chunks = stream::iter(first.map(Ok)).chain(stream::poll_fn(move |context| receiver.poll_recv(context)));
    let (media_type, disposition) = match format {
        Format::Json => (JSON_LINES, "attachment; filename=subscribers.jsonl"),
        Format::Csv => ("text/csv; charset=utf-8", "attachment; filename=subscribers.csv"),
    };
    Ok(([(CONTENT_TYPE, media_type), (CONTENT_DISPOSITION, disposition)], Body::from_stream(chunks)).into_response())
}

/// The number of subscribers.
async fn export(provisioner: &Provisioner, format: Format, chunks: &Chunks) -> anyhow::Result<u64> {
    let mut subscribers = pin!(provisioner.all().await?);
    let mut chunk = Vec::new();
    if let Format::Csv = format {
        CsvWriter::new(&mut chunk)?.finish()?;
    }
    let mut written = 0;
    let mut unreadable = 0;
    while let Some(stored) = subscribers.next().await {
        let stored = match stored {
            Err(error) if error.kind == ErrorKind::BadData => {
                warn!(%error, "an export leaves out a subscriber");
                unreadable += 1;
                continue;
            }
            stored => stored?,
        };
        for problem in problems_of(&stored) {
            warn!(
                subscriber = stored.subscriber.id,
                problem, "an exported subscriber would not import as it is stored"
            );
        }
        write(&mut chunk, format, stored.subscriber)?;
        written += 1;
        if chunk.len() >= CHUNK_BYTES {
            send(chunks, std::mem::take(&mut chunk)).await?;
        }
    }
    send(chunks, chunk).await?;
    ensure!(unreadable == 0, "{unreadable} subscribers cannot be read, and are left out");
    Ok(written)
}

fn write(chunk: &mut Vec<u8>, format: Format, subscriber: Subscriber) -> std::io::Result<()> {
    match format {
        Format::Json => {
            serde_json::to_writer(&mut *chunk, &tidy(subscriber))?;
            chunk.push(b'\n');
            Ok(())
        }
        Format::Csv => {
            let mut table = CsvWriter::without_header(chunk);
            table.write(&subscriber)?;
            table.finish()
        }
    }
}

async fn send(chunks: &Chunks, chunk: Vec<u8>) -> anyhow::Result<()> {
    ensure!(chunks.send(Ok(chunk)).await.is_ok(), "the client has gone");
    Ok(())
}
