/// Runs `errand` only for as long as `work` takes. It is for fetching what will probably be needed next.
pub async fn alongside<T>(work: impl Future<Output = T>, errand: impl Future) -> T {
    tokio::pin!(work);
    tokio::select! {
        biased;
        result = &mut work => result,
        _ = errand => work.await,
    }
}
