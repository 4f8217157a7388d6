/** What comes before the digits of a base64 `data:` URI (RFC 2397). The bound keeps the search short. */
export const DATA_URI_HEAD = /^data:([^,]{0,1000});base64,/i;

/** The media type, with its parameters, of text that decodes with the repair `data-uri`. It is empty if the URI has none. */
export function mediaTypeOf(text: Buffer): string | undefined {
  if ((text[0] | 0x20) !== 0x64 && text[0] !== 0xef) return undefined;
  return DATA_URI_HEAD.exec(text.toString('latin1', 0, 1024).replace(/^\xef\xbb\xbf/, ''))?.[1];
}
