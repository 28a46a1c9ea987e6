# From the top of the source: docker build -f deploy/container/Dockerfile -t idmux:0.1.0 .

FROM debian:12-slim AS build
WORKDIR /src
COPY deploy/packages.sh deploy/
RUN bash -ec 'source deploy/packages.sh; install_packages "${BUILD_PACKAGES[@]}"'
COPY . .
RUN cmake -S . -B build -DCMAKE_BUILD_TYPE=Release \
 && cmake --build build --parallel "$(nproc)" \
 && strip build/idmux

FROM debian:12-slim
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates libcurl4 libevent-core-2.1-7 libevhtp0 libhiredis0.14 libjansson4 \
        libmimalloc2.0 libssl3 libyaml-0-2 \
 && rm -rf /var/lib/apt/lists/*
COPY --from=build /src/build/idmux /usr/bin/idmux

# By number, so that Kubernetes can tell that it is not root.
USER 65532:65532
EXPOSE 8080

# Mount the configuration at /etc/idmux/idmux.yaml.
ENTRYPOINT ["idmux"]
CMD ["serve"]
