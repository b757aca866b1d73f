package tildev2;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.charset.StandardCharsets;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.List;
import java.util.logging.Level;
import java.util.logging.Logger;
import org.apache.lucene.analysis.Analyzer;
import org.apache.lucene.document.BinaryDocValuesField;
import org.apache.lucene.document.Document;
import org.apache.lucene.document.Field;
import org.apache.lucene.document.FieldType;
import org.apache.lucene.document.StoredField;
import org.apache.lucene.document.StringField;
import org.apache.lucene.index.IndexOptions;
import org.apache.lucene.index.IndexWriterConfig;
import org.apache.lucene.index.LogByteSizeMergePolicy;
import org.apache.lucene.index.SerialMergeScheduler;
import org.apache.lucene.store.Directory;
import org.apache.lucene.store.FSDirectory;
import org.apache.lucene.store.NoLockFactory;
import org.apache.lucene.util.BytesRef;
import org.apache.lucene.util.Version;

/** Anserini's conventions, and the forms in which data crosses JNI: UTF-8 strings and little-endian arrays. */
public final class Common {
  static final String ID = "id", CONTENTS = "contents", RAW = "raw", FILTER = "filter.", COMMIT = "tildev2.commit";
  static final FieldType COUNTED = new FieldType();
  private static final Logger LUCENE = Logger.getLogger("org.apache.lucene"); // held, or its level is forgotten

  static {
    COUNTED.setIndexOptions(IndexOptions.DOCS_AND_FREQS);
    COUNTED.freeze();
  }

  private Common() {}

  /** Lucene tells on stderr which memory and vector APIs it found. */
  public static void quietLog() {
    if (LUCENE.getLevel() == null) {
      LUCENE.setLevel(Level.SEVERE);
    }
  }

  public static String version() {
    return Version.LATEST.toString();
  }

  /** By default a quarter of the machine's memory, or of a container's. */
  public static long largestHeap() {
    return Runtime.getRuntime().maxMemory();
  }

  static byte[] bytes(String text) {
    return text.getBytes(StandardCharsets.UTF_8);
  }

  static String text(byte[] bytes) {
    return new String(bytes, StandardCharsets.UTF_8);
  }

  static Path path(byte[] bytes) {
    return Path.of(text(bytes));
  }

  /** Each string ends in the byte 0xFF, which UTF-8 never uses. */
  static List<BytesRef> strings(byte[] bytes) {
    List<BytesRef> strings = new ArrayList<>();
    for (int start = 0, end = 0; end < bytes.length; end++) {
      if (bytes[end] == (byte) 0xFF) {
        strings.add(new BytesRef(bytes, start, end - start));
        start = end + 1;
      }
    }
    return strings;
  }

  /** Reads what both indexes have of a passage: id, record, the number of filter values, and each field and value. */
  static Document document(Iterator<BytesRef> strings) {
    BytesRef id = strings.next(), record = strings.next();
    Document document = new Document();
    document.add(new StringField(ID, id.utf8ToString(), Field.Store.YES));
    document.add(new BinaryDocValuesField(ID, id));
    if (record.length > 0) {
      document.add(new StoredField(RAW, record.utf8ToString()));
    }
    for (int left = Integer.parseInt(strings.next().utf8ToString()); left > 0; left--) {
      document.add(new StringField(FILTER + strings.next().utf8ToString(), strings.next(), Field.Store.NO));
    }
    return document;
  }

  static ByteBuffer buffer(byte[] bytes) {
    return ByteBuffer.wrap(bytes).order(ByteOrder.LITTLE_ENDIAN);
  }

  static int[] ints(byte[] bytes) {
    int[] values = new int[bytes.length / 4];
    buffer(bytes).asIntBuffer().get(values);
    return values;
  }

  /** Without Lucene's lock: the caller holds one for the whole index. */
  static Directory directory(Path folder) throws IOException {
    return FSDirectory.open(folder, NoLockFactory.INSTANCE);
  }

  /** Merges keep the order of documents, and fail in the thread that asked for them. */
  static IndexWriterConfig config(Analyzer analyzer) {
    LogByteSizeMergePolicy policy = new LogByteSizeMergePolicy();
    policy.setNoCFSRatio(0);
    policy.setMergeFactor(50);
    return new IndexWriterConfig(analyzer)
        .setMergePolicy(policy)
        .setMergeScheduler(new SerialMergeScheduler())
        .setUseCompoundFile(false)
        .setCommitOnClose(false)
        .setRAMBufferSizeMB(256);
  }

  /** For a segment that goes into an index begun by that major release of Lucene, or by this one for 0. */
  static IndexWriterConfig config(Analyzer analyzer, int createdMajor) {
    return config(analyzer).setIndexCreatedVersionMajor(createdMajor == 0 ? Version.LATEST.major : createdMajor);
  }
}
