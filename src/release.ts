/** The version in package.json, which a bundled library cannot read. */
export const RELEASE = '0.3.0';
