/** For each family: types with values that are easily mistaken for each other, and target types that nearly hold them. */
const hex = (text) => Buffer.from(text).toString('hex');

const TEXTS = [
  'a',
  'A',
  'a ',
  'a    ',
  '',
  ' ',
  '\\N',
  'NULL',
  'a\tb',
  'a\nb\r',
  '\\',
  '\\.',
  'é',
  '?',
  '😀',
  '1,a',
  'abcde',
];
const LONG_TEXTS = [...TEXTS, 'x'.repeat(1024), 'x'.repeat(1025), `${'x'.repeat(1024)}y`, 'é'.repeat(600)];
const BYTES = [
  '',
  '00',
  '0000',
  '20',
  '5c4e',
  '090a0d5c',
  'ff',
  '6162',
  '00'.repeat(1025),
  `${'00'.repeat(1024)}01`,
];
const quoted = (...texts) => texts.map((text) => `'${text}'`);
const TIMES = quoted(
  '2020-01-01 00:00:00',
  '2020-01-01 00:00:10',
  '2020-01-01 00:00:10.1',
  '2020-01-01 00:00:10.000001',
  '0001-01-01 00:00:00',
  '9999-12-31 23:59:59.999999',
);
const BASE64 = [
  'Y2F0',
  'Y2F0\n',
  'Y2\r\nF0',
  'Y2 F0',
  'Y2F1',
  'y2F0',
  'YQ==',
  'YR==',
  'YQ=\n=',
  'YQ',
  '',
  '\n',
  '!',
  'AA==',
  '/w==',
  'AAAA'.repeat(19),
  'AAAA'.repeat(400),
];
const HEX = ['6a', '6A', '6b', '06a', '006a', '', '6a\n', 'é', 'ff'];

const inMariadb = (texts) => texts.map((text) => `_utf8mb4 X'${hex(text)}'`);
const inPostgres = (texts) => texts.map((text) => `convert_from('\\x${hex(text)}', 'UTF8')`);
const utf8 = (type) => `${type} CHARACTER SET utf8mb4`;

/** By kind of value. Null lets colcodec make the table. */
export const TARGET_TYPES = {
  mariadb: {
    number: [
      null,
      'TINYINT',
      'INT UNSIGNED NOT NULL',
      'DECIMAL(6,2)',
      'DECIMAL(30,0)',
      'INT(5) ZEROFILL',
      'YEAR',
    ],
    float: [null, 'FLOAT'],
    date: [null, 'DATE', 'DATETIME', 'TIMESTAMP(6) NOT NULL', 'DATETIME(3)'],
    time: [null, 'TIME'],
    text: [
      null,
      utf8('VARCHAR(4)'),
      utf8('CHAR(9)'),
      utf8('TINYTEXT'),
      'TEXT CHARACTER SET latin1',
      'TEXT CHARACTER SET utf8',
      'TEXT CHARACTER SET utf16',
      `${utf8('LONGTEXT')} NOT NULL`,
    ],
    bytes: [null, 'BINARY(2)', 'VARBINARY(3)'],
    other: [null],
  },
  postgres: {
    number: [null, 'smallint', 'int NOT NULL', 'numeric(6,2)', 'numeric', 'numeric(30,0)', 'boolean'],
    float: [null, 'real'],
    date: [null, 'date', 'timestamp(0)', 'timestamptz NOT NULL', 'timestamp(3)'],
    time: [null, 'time(0)'],
    text: [null, 'varchar(4)', 'char(9)', 'text NOT NULL', 'varchar(2000)'],
    bytes: [null],
    other: [null],
  },
};

function codecTypes(text, bytes, spell, spellBytes) {
  return [
    ['other', text, spell(BASE64), { decode: 'base64' }],
    ['other', text, spell(BASE64), { decode: 'base64', repair: ['all'] }],
    ['other', text, spell(BASE64), { decode: 'base64', strict: true }],
    ['other', text, spell(BASE64), { decode: 'base64', charset: 'utf8' }],
    ['other', bytes, spellBytes(BASE64.map(hex)), { decode: 'base64' }],
    ['other', text, spell(HEX), { decode: 'hex' }],
    ...[
      {},
      { wrap: 0 },
      { wrap: 64 },
      { encode: 'hex' },
      { encode: 'hex', lower: true },
      { encode: 'base32' },
    ].map((layout) => [
      'other',
      bytes,
      spellBytes([...BYTES, '00'.repeat(57)]),
      { encode: 'base64', ...layout },
    ]),
    ['other', text, spell(TEXTS), { encode: 'base64' }],
  ];
}

const asMariadbBytes = (list) => list.map((digits) => `X'${digits}'`);
const asPostgresBytes = (list) => list.map((digits) => `'\\x${digits}'`);

/** The kind, the type, its values in SQL, and the column's settings. */
export const SOURCE_TYPES = {
  mariadb: [
    ['number', 'BIGINT', ['0', '1', '10', '-1', '128', '2000', '-9223372036854775808']],
    ['number', 'BIGINT UNSIGNED', ['0', '18446744073709551615']],
    ['number', 'INT(5) ZEROFILL', ['0', '1', '10']],
    ['number', 'TINYINT(1)', ['0', '-128']],
    ['number', 'DECIMAL(20,20)', ['0', '-0.12345678901234567891']],
    ['number', 'YEAR', quoted('0000', '2000')],
    ['number', 'DECIMAL(8,2)', ['0', '1', '10', '1.5', '1.05', '-0.01', '999999.99']],
    ['number', 'DECIMAL(8,3) ZEROFILL', ['0', '100', '1.5', '1.001']],
    [
      'float',
      'DOUBLE',
      [
        '0',
        '0.1',
        '0.30000000000000004',
        '0.3',
        '1e20',
        '1e300',
        '-1.2345678901234567e-100',
        '-0.000012345678901234568',
      ],
    ],
    ['float', 'FLOAT', ['0.1', '16777216', '16777218']],
    ['date', 'DATETIME(6)', [...TIMES, ...quoted('0000-00-00', '2020-00-01', '2020-02-30', '0000-01-01')]],
    [
      'date',
      'DATETIME',
      quoted('2020-01-01', '2020-01-01 00:00:10', '0000-00-00'),
      {},
      { zeroDates: 'to-null' },
    ],
    ['date', 'TIMESTAMP(3) NULL', quoted('2020-01-01', '2020-01-01 00:00:00.01', '0000-00-00')],
    ['date', 'DATE', quoted('2020-01-01', '2020-01-10', '0000-00-00', '0001-01-01')],
    ['time', 'TIME(2)', quoted('00:00:00', '00:00:10', '00:00:10.1', '-00:00:10', '-838:00:00.01')],
    ['text', utf8('VARCHAR(5)'), [...inMariadb([...TEXTS, 'a\0']), "X'eda080'"]],
    ['text', utf8('VARCHAR(4)'), inMariadb(['abcd', 'abc ', 'éééé'])],
    ['text', utf8('CHAR(5)'), inMariadb(TEXTS)],
    ['text', utf8('TEXT'), inMariadb(LONG_TEXTS)],
    ['text', 'VARCHAR(5) CHARACTER SET utf8', [...inMariadb(['a', 'é']), "X'eda080'"]],
    [
      'text',
      'VARCHAR(4) CHARACTER SET latin1',
      asMariadbBytes(['61', 'e9', 'c3a9', '80', '81', '3f', '5c09']),
    ],
    ['text', 'VARCHAR(4) CHARACTER SET ascii', asMariadbBytes(['61', '41', '3f', 'c3a9'])],
    ['text', 'VARCHAR(4) CHARACTER SET sjis', asMariadbBytes(['61', '955c', '955c6e', '82a0'])],
    ['text', 'VARCHAR(4) CHARACTER SET utf16', asMariadbBytes(['0061', '5c09', '0a0d', '005c004e'])],
    ['text', "ENUM('1','0','é','') CHARACTER SET latin1", quoted('1', '0', 'é', '')],
    ['text', "SET('a','b')", quoted('', 'a', 'a,b')],
    ['bytes', 'BLOB', asMariadbBytes(BYTES)],
    ['bytes', 'BINARY(2)', asMariadbBytes(['0000', '6100', '6120'])],
    ['other', 'BIT(10)', ['0', '1', '513']],
    ['other', 'POINT', ['POINT(1, 2)', 'POINT(2, 1)']],
    ['other', 'INT', ['1', '10'], { cast: 'text' }],
    ...codecTypes(utf8('TEXT'), 'BLOB', inMariadb, asMariadbBytes),
  ],
  postgres: [
    ['number', 'bigint', ['0', '1', '10', '-1', '128', '2000', '-9223372036854775808']],
    ['number', 'boolean', ['true', 'false']],
    ['number', 'numeric(8,2)', ['0', '1', '10', '1.5', '1.05', '-0.01', '999999.99', "'NaN'"]],
    ['number', 'numeric', ['0', '1', '1.0', '10', '1.001', '1e-40', '1e40']],
    [
      'float',
      'double precision',
      quoted('0', '-0', '0.1', '0.30000000000000004', '0.3', '1e20', 'NaN', 'Infinity'),
    ],
    ['float', 'real', ['0.1', '16777216', '16777218']],
    ['date', 'timestamp', [...TIMES, ...quoted('0001-01-01 BC', 'infinity', '-infinity', '10000-01-01')]],
    [
      'date',
      'timestamptz(3)',
      quoted('2020-01-01Z', '2020-01-01 00:00+01', '2020-01-01 00:00:00.01Z', '2040-01-01Z'),
    ],
    ['date', 'date', quoted('2020-01-01', '2020-01-01 BC', '2020-01-10', 'infinity')],
    ['time', 'time', quoted('00:00:00', '00:00:10', '00:00:10.1', '24:00:00')],
    ['time', 'interval', quoted('1 day', '24 hours', '-10 seconds')],
    ['text', 'varchar(5)', inPostgres(TEXTS)],
    ['text', 'varchar(4)', inPostgres(['abcd', 'abc ', 'éééé'])],
    ['text', 'char(5)', inPostgres(TEXTS)],
    ['text', 'text', inPostgres(LONG_TEXTS)],
    ['text', 'uuid', quoted('123e4567-e89b-42d3-a456-426614174000', '123e4567-e89b-42d3-a456-426614174001')],
    ['text', 'json', quoted('null', '"a"', '{"a": 1}', '{"a":1}', '"\\\\\\t"')],
    ['text', 'jsonb', quoted('null', '1.0', '1', '{"a": "\\n"}')],
    ['bytes', 'bytea', asPostgresBytes(BYTES)],
    ['other', 'bit(10)', ["B'0000000000'", "B'1000000001'"]],
    ['other', 'text[]', quoted('{}', '{NULL}', '{"NULL"}', '{""}', '{"a\\\\b",c}')],
    ['other', 'inet', quoted('10.0.0.1', '10.0.0.1/8')],
    ['other', 'money', ['1', '1.01']],
    ...codecTypes('text', 'bytea', inPostgres, asPostgresBytes),
  ],
};
