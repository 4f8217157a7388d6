import { isUtf8 } from 'node:buffer';

/** Media types whose subtype is not their extension, or which the content does not show. */
const EXTENSIONS = new Map(
  Object.entries({
    'image/jpeg': 'jpg',
    'image/tiff': 'tif',
    'image/svg+xml': 'svg',
    'image/x-icon': 'ico',
    'image/vnd.microsoft.icon': 'ico',
    'audio/mpeg': 'mp3',
    'video/mpeg': 'mpg',
    'video/quicktime': 'mov',
    'text/plain': 'txt',
    'text/csv': 'csv',
    'text/css': 'css',
    'text/html': 'html',
    'text/markdown': 'md',
    'text/calendar': 'ics',
    'application/json': 'json',
    'application/gzip': 'gz',
    'application/msword': 'doc',
    'application/vnd.ms-excel': 'xls',
    'application/vnd.ms-powerpoint': 'ppt',
    'application/vnd.openxmlformats-officedocument.wordprocessingml.document': 'docx',
    'application/vnd.openxmlformats-officedocument.spreadsheetml.sheet': 'xlsx',
    'application/vnd.openxmlformats-officedocument.presentationml.presentation': 'pptx',
  }),
);

let library: Promise<typeof import('file-type')> | undefined;

/** From the media type, if that is a known one, and else from the content. It never has a dot. */
export async function extensionOf(bytes: Buffer, mediaType = ''): Promise<string> {
  const { fileTypeFromBuffer, supportedExtensions, supportedMimeTypes } = await (library ??=
    import('file-type'));
  const type = mediaType.split(';')[0].trim().toLowerCase();
  const subtype = type.replace(/^.*\/(x-)?/, '');
  const stated =
    EXTENSIONS.get(type) ?? (supportedMimeTypes.has(type) && supportedExtensions.has(subtype) && subtype);
  if (stated) return stated;
  // A damaged file of a known kind can make the library throw.
  const found = await fileTypeFromBuffer(bytes).catch(() => undefined);
  if (found) return found.ext.replace(/^.*\./, '');
  return bytes.length > 0 && isUtf8(bytes) && !bytes.includes(0) ? 'txt' : 'bin';
}
