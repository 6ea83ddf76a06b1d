//! A port, and the HTTP server behind it.

use std::{
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener},
    rc::Rc,
};

use actix_web::{App, HttpServer, dev::ServerHandle, web::Data};
use rustls::ServerConfig;
use tokio::net::TcpSocket;
use tracing_actix_web::TracingLogger;

use crate::{
    api::{
        self, LastAdmission, State,
        middleware::{Dispatcher, Listener, RequestSpan, stall},
    },
    runtime::platform,
    settings::StartError,
};

/// The standard library's 128 drops connections in a burst of restores.
const BACKLOG: u32 = 4096;

pub(super) struct Port {
    socket: TcpListener,
    /// As bound, so with the real port.
    pub address: SocketAddr,
}

impl Port {
    pub fn bind(setting: &str, address: SocketAddr) -> Result<Self, String> {
        Self::try_bind(address).map_err(|error| format!("{setting}: cannot listen on {address}: {error}"))
    }

    fn try_bind(address: SocketAddr) -> io::Result<Self> {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(platform::MAY_REUSE_ADDRESS)?;
        socket.bind(address)?;
        let listener = socket.listen(BACKLOG)?;
        Ok(Self { address: listener.local_addr()?, socket: listener.into_std()? })
    }

    pub fn serve(
        self,
        tls: Option<ServerConfig>,
        workers: usize,
        listener: Listener,
        state: &Data<State>,
    ) -> Result<ServerHandle, StartError> {
        let socket = self.socket;
        let settings = &state.settings.server;
        let idle_timeout = settings.idle_timeout;
        let needs_tokens = state.tokens.are_required();
        let state = state.clone();
        // actix has no time-out for a caller that stops reading, and its reply would stay in memory for ever.
        platform::give_up_sending_after(&socket, settings.idle_timeout).map_err(StartError::single)?;
        let server = HttpServer::new(move || {
            let dispatcher = Rc::new(Dispatcher::new(state.clone(), listener));
            let routes = if listener == Listener::Mcp { api::mcp::routes } else { api::routes };
            App::new()
                .app_data(state.clone())
                .configure(|config| routes(config, &state))
                .wrap(TracingLogger::<RequestSpan>::new())
                .wrap_fn(move |request, service| dispatcher.clone().around(request, service))
        })
        .on_connect(move |stream, data| {
            stall::watch_connection(stream, data, idle_timeout);
            if needs_tokens {
                data.insert(LastAdmission::default());
            }
        })
        .workers(workers)
        // A body at least this long is sent from the cache's own bytes, without a copy.
        .h1_write_buffer_size(8 * 1024)
        .client_request_timeout(settings.header_timeout)
        .tls_handshake_timeout(settings.header_timeout)
        .keep_alive(settings.idle_timeout)
        .shutdown_timeout(settings.shutdown_timeout.as_secs())
        .disable_signals();
        let server = match tls {
            Some(tls) => server.listen_rustls_0_23(socket, tls),
            None => server.listen(socket),
        };
        let server = server.map_err(StartError::single)?.run();
        let handle = server.handle();
        tokio::spawn(server);
        Ok(handle)
    }
}

/// An address that stands for every interface cannot be connected to.
pub fn reachable(mut address: SocketAddr) -> SocketAddr {
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    address
}
