# Any Debian base with python3 and venv will do.
ARG BASE_IMAGE=python:3.11.11-slim-bookworm

FROM ${BASE_IMAGE} AS build
# 0 builds without reaching TemplateFlow; only the built-in atlases then work offline.
ARG PREFETCH=1
WORKDIR /src
COPY pyproject.toml requirements.lock README.md LICENSE ./
COPY container/install.sh container/
COPY examples examples
COPY bids_fc bids_fc
RUN sh container/install.sh "${PREFETCH}"

FROM ${BASE_IMAGE}
LABEL org.opencontainers.image.title="bids_fc" \
      org.opencontainers.image.description="From fMRIPrep derivatives to connectivity findings" \
      org.opencontainers.image.version="0.5.0" \
      org.opencontainers.image.licenses="BSD-3-Clause"
COPY --from=build /opt/bids_fc /opt/bids_fc
ENV PATH="/opt/bids_fc/bin:${PATH}"
WORKDIR /tmp
USER 1000:1000
ENTRYPOINT ["bids-fc"]
