# From the project's root: docker build -f deploy/Dockerfile -t nuget-gateway .
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /source/target/release/nuget-gateway /usr/local/bin/
RUN install -d -o 10001 -g 10001 /var/cache/nuget-gateway
USER 10001:10001
ENV NUGET_GATEWAY__SERVER__LISTEN=0.0.0.0:8080 \
    NUGET_GATEWAY__MCP__LISTEN=0.0.0.0:9090 \
    NUGET_GATEWAY__STORE__DIR=/var/cache/nuget-gateway \
    NUGET_GATEWAY__LOG__FORMAT=json
VOLUME /var/cache/nuget-gateway
EXPOSE 8080 9090
# The check reads the variables, and not the server's flags. So set another port with the variable, not with --listen.
HEALTHCHECK --interval=10s --timeout=5s CMD ["nuget-gateway", "health"]
ENTRYPOINT ["nuget-gateway"]
