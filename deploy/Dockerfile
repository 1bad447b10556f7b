# From the repository's root: docker build -f deploy/Dockerfile -t leasestream:0.1.0 .
FROM python:3.11.13-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY worker worker
ARG EXTRAS=""
RUN python -m venv /opt/leasestream \
    && /opt/leasestream/bin/pip install --no-cache-dir --constraint constraints.txt ".${EXTRAS}"

FROM python:3.11.13-slim-bookworm
COPY --from=build /opt/leasestream /opt/leasestream
ENV PATH=/opt/leasestream/bin:$PATH
USER 10001:10001
EXPOSE 6066
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1:6066'); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["leasestream"]
CMD ["worker", "--http", "0.0.0.0:6066"]
