# The full image has the compiler that SQLite needs where no prebuilt binary can be downloaded.
FROM node:24-bookworm AS build
WORKDIR /opt/countersign
COPY . .
# `npm ci` builds too, through the `prepare` script.
RUN npm ci --no-audit --no-fund \
  && npm prune --omit=dev --no-audit --no-fund \
  && rm -r src scripts

FROM node:24-bookworm-slim
COPY --from=build /opt/countersign /opt/countersign
# `flows` and `data` are at their default places, so an empty FLOWS_DIR or DATA_DIR in .env changes nothing.
WORKDIR /srv/countersign
RUN ln -s /opt/countersign/dist/cli/main.js /usr/local/bin/countersign \
  && cp -r /opt/countersign/flows flows \
  && install -d -o node -g node -m 700 data
ENV NODE_ENV=production HOST=0.0.0.0
USER node
VOLUME /srv/countersign/data
EXPOSE 8000
HEALTHCHECK --interval=30s --timeout=5s --start-period=30s \
  CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.PORT || 8000}/healthz`).then((reply) => process.exit(reply.ok ? 0 : 1))"]
ENTRYPOINT ["countersign"]
CMD ["serve"]
