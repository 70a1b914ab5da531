ARG BASE_IMAGE=debian:bookworm-slim

FROM ${BASE_IMAGE} AS build
ARG PIP_INDEX_URL=https://pypi.org/simple
COPY pyproject.toml setup.py requirements.lock README.md LICENSE LICENSE-FreeSurfer.txt THIRD_PARTY_NOTICES.md /src/
COPY container /src/container
COPY bsiapp /src/bsiapp
RUN sh /src/container/install.sh /src

FROM ${BASE_IMAGE}
LABEL org.opencontainers.image.title="bsiapp" \
      org.opencontainers.image.description="Brain atrophy from serial T1-weighted MRI" \
      org.opencontainers.image.licenses="Apache-2.0"
# Debian removes superseded versions, so a pinned python3 would soon stop building.
# hadolint ignore=DL3008
RUN apt-get update -qq \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends python3 >/dev/null \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/bsiapp /opt/bsiapp
RUN ln -s /opt/bsiapp/launch /usr/local/bin/bsiapp
USER 1000:1000
ENTRYPOINT ["bsiapp"]
CMD ["--help"]
