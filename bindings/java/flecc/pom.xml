<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
         xsi:schemaLocation="http://maven.apache.org/POM/4.0.0 http://maven.apache.org/xsd/maven-4.0.0.xsd">
  <modelVersion>4.0.0</modelVersion>

  <parent>
    <groupId>io.flecc</groupId>
    <artifactId>flecc-parent</artifactId>
    <version>0.1.0</version>
  </parent>

  <artifactId>flecc</artifactId>
  <name>Flecc</name>
  <description>Coherent replicas of your application's own objects</description>

  <properties>
    <flecc.root>${project.basedir}/../../..</flecc.root>
    <flecc.cargo.target>${flecc.root}/target</flecc.cargo.target>
    <flecc.cargo.arguments>--release --package flecc-jni</flecc.cargo.arguments>
    <flecc.cargo.output>release</flecc.cargo.output>
    <!-- Takes the library that is there already. -->
    <flecc.cargo.skip>false</flecc.cargo.skip>
  </properties>

  <dependencies>
    <dependency>
      <groupId>com.fasterxml.jackson.core</groupId>
      <artifactId>jackson-databind</artifactId>
    </dependency>
    <dependency>
      <groupId>com.fasterxml.jackson.datatype</groupId>
      <artifactId>jackson-datatype-jdk8</artifactId>
    </dependency>
    <dependency>
      <groupId>com.fasterxml.jackson.datatype</groupId>
      <artifactId>jackson-datatype-jsr310</artifactId>
    </dependency>
    <dependency>
      <groupId>com.google.guava</groupId>
      <artifactId>guava-testlib</artifactId>
      <version>33.8.0-jre</version>
      <scope>test</scope>
    </dependency>
  </dependencies>

  <build>
    <resources>
      <resource>
        <directory>src/main/resources</directory>
      </resource>
      <resource>
        <directory>../../..</directory>
        <targetPath>META-INF</targetPath>
        <includes>
          <include>LICENSE-*</include>
        </includes>
      </resource>
    </resources>
    <plugins>
      <plugin>
        <groupId>org.codehaus.mojo</groupId>
        <artifactId>exec-maven-plugin</artifactId>
        <version>${exec.version}</version>
        <executions>
          <execution>
            <id>build-native-library</id>
            <phase>generate-resources</phase>
            <goals>
              <goal>exec</goal>
            </goals>
            <configuration>
              <skip>${flecc.cargo.skip}</skip>
              <executable>cargo</executable>
              <workingDirectory>${flecc.root}</workingDirectory>
              <commandlineArgs>build --locked ${flecc.cargo.arguments}</commandlineArgs>
            </configuration>
          </execution>
          <!-- The loader's own code names the platform, so that the two cannot disagree. -->
          <execution>
            <id>bundle-native-library</id>
            <phase>process-classes</phase>
            <goals>
              <goal>exec</goal>
            </goals>
            <configuration>
              <executable>${java.home}/bin/java</executable>
              <arguments>
                <argument>-classpath</argument>
                <argument>${project.build.outputDirectory}</argument>
                <argument>io.flecc.Platform</argument>
                <argument>${flecc.cargo.target}/${flecc.cargo.output}</argument>
                <argument>${project.build.outputDirectory}</argument>
              </arguments>
            </configuration>
          </execution>
        </executions>
      </plugin>
    </plugins>
  </build>

  <profiles>
    <!-- An unoptimised library. Selecting what `cargo test` selects reuses all that it has built. -->
    <profile>
      <id>cargo-dev</id>
      <activation>
        <property>
          <name>flecc.cargo.profile</name>
          <value>dev</value>
        </property>
      </activation>
      <properties>
        <flecc.cargo.arguments>--workspace --lib --tests</flecc.cargo.arguments>
        <flecc.cargo.output>debug</flecc.cargo.output>
      </properties>
    </profile>
    <profile>
      <id>cargo-target-dir</id>
      <activation>
        <property>
          <name>env.CARGO_TARGET_DIR</name>
        </property>
      </activation>
      <properties>
        <flecc.cargo.target>${env.CARGO_TARGET_DIR}</flecc.cargo.target>
      </properties>
    </profile>
  </profiles>
</project>
