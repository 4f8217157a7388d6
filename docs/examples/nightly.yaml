name: nightly-mail
source: ${SOURCE_URL}
target: ${TARGET_URL}
tables:
  - from: mail
    to: mail_archive
    where: folder <> 'spam'
    columns:
      body: { decode: base64, to: raw }
      draft: { omit: true }
    cursor: updated_at
    lookback: 10m
